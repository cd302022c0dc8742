"""The paper's methods as solver options, and one period solved by them."""

from typing import Any

import numpy as np

from evosim.market.compiled.problem import MarketProblem
from evosim.market.compiled.solver import step_rule
from evosim.market.options import SolverOptions
from evosim.vi.driver import Callback, iterate
from evosim.vi.result import Result
from tests.generators.paper_markets import first_market

PAPERS_RULE: dict[str, Any] = {"stopping": "relative", "tolerance": 1e-12, "max_iterations": 300}
METHODS: dict[str, dict[str, Any]] = {
    "hybrid": {"metric": "scalar", "fallback": "projection_proximal"} | PAPERS_RULE,
    "heuristic": {"metric": "scalar", "method": "line_search"} | PAPERS_RULE,
    "our default": PAPERS_RULE,
}


def solve(scenario: Any, start: float, callback: Callback | None = None, **options: Any) -> Result:
    """A scenario's first period, from the constant vector `start`."""
    market = first_market(scenario)
    problem = MarketProblem(market.use.shape, SolverOptions(**options))
    problem.begin(market, np.zeros(market.limit.shape))
    x = np.full_like(market.floor, start)
    return iterate(problem, step_rule(problem), x, problem.options, callback)
