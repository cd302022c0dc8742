"""One period of the paper's market, solved on the kernels."""

from dataclasses import replace

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.compiled.descent import PotentialDescent
from evosim.market.compiled.problem import MarketProblem
from evosim.market.diagnosis.failure import unsolved
from evosim.market.formulas import starting_point
from evosim.market.model import Equilibrium, Market, Names
from evosim.market.options import SolverOptions
from evosim.vi import newton
from evosim.vi.driver import iterate, method
from evosim.vi.problem import Array, Step
from evosim.vi.steps import Steps


class PlainSolver:
    """Solves one period after another in the same buffers."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        shape = len(names.firm), len(names.constraint), len(names.commodity)
        self.names = names
        self.problem = MarketProblem(shape, options)

    @property
    def doubtful(self) -> bool:
        """Whether a firm's profit may not be concave, so that a long move might still pay."""
        return bool(self.problem.nonconcave)

    def solve(
        self, market: Market, near: Array, last: Equilibrium | None, options: SolverOptions
    ) -> Equilibrium:
        """Start `near` some outputs, and from the multipliers of the `last` answer."""
        problem = self.problem
        problem.begin(market, _multipliers(market, last))
        start = starting_point(market, near)
        full_steps = 0
        if not options.uses_potential:
            start = _pulled_in(market, start)
        elif options.prox == "exact" and options.stopping == "absolute":
            full_steps = problem.take_full_steps(start, options)
            if problem.checked.residual <= options.tolerance:
                return problem.checked

        remaining = replace(options, max_iterations=options.max_iterations - full_steps)
        result = iterate(problem, step_rule(problem), start, remaining)
        # The compiled steps keep no history, so the driver's first residual stands in for theirs.
        history = result.history[:1] * full_steps + result.history
        result = replace(result, history=history, steps=Steps(newton=full_steps) + result.steps)
        if not result.converged:
            raise unsolved(market, None, result, self.names, options.tolerance)
        return problem.checked.updated(iterations=result.iterations, **result.steps.as_results())

    def with_least_prices(self, market: Market, answer: Equilibrium) -> Equilibrium:
        """The `answer` just solved, with each shadow price at what one more unit earns.

        Unlike those that `solve` returns, these prices need not support the outputs together.
        """
        problem = self.problem
        assert market is problem.market and answer.production is problem.checked.production
        prices = problem.least_prices()
        if prices is None:
            raise EquilibriumError(
                "the shadow prices could not be found. Check the constraints for extreme values."
            )
        of_rows, of_capacities = prices
        return answer.updated(shadow_price=of_rows, capacity_shadow_price=of_capacities)


def step_rule(problem: MarketProblem) -> Step:
    """The driver's step for the problem's options. The default is the paper's Algorithm 3."""
    options = problem.options
    if options.uses_potential:
        return newton.Hybrid(problem, PotentialDescent(problem), demanding=True)
    if options.fallback == "potential":
        options = replace(options, fallback="projection_proximal")
    return method(problem, options)


def _multipliers(market: Market, last: Equilibrium | None) -> Array:
    return np.zeros(market.limit.shape) if last is None else last.shadow_price


def _pulled_in(market: Market, start: Array) -> Array:
    """Shrink the outputs of firms far past a limit, whose prox could leave demand undefined."""
    load = np.einsum("ipm,im->ip", market.use, start)
    over = (load > 2 * market.limit) & (market.limit >= 0)
    allowed = np.divide(market.limit, load, np.ones_like(load), where=over)
    share = allowed.min(axis=1, initial=1.0)
    pulled = np.clip(start * share[:, None], market.floor, market.capacity)
    return np.where(pulled.sum(axis=0) > 0, pulled, start)
