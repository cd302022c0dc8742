"""From one period's market to a checked equilibrium, or to the reason there is none."""

from dataclasses import replace

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market.compile import NOTICE
from evosim.market.descent import PotentialDescent
from evosim.market.model import Equilibrium, Market, Names
from evosim.market.nash import best_deviation
from evosim.market.options import SolverOptions
from evosim.market.problem import MarketProblem
from evosim.vi.driver import iterate, method
from evosim.vi.newton import Hybrid
from evosim.vi.problem import Array, Step
from evosim.vi.result import Result, Status


class PeriodSolver:
    """Solves one period after another in the same buffers."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        self.names, self.options = names, options
        shape = len(names.firm), len(names.constraint), len(names.commodity)
        self.problem = MarketProblem(shape, options)

    def solve(self, market: Market, last: Equilibrium | None) -> Equilibrium:
        """Start from `market.previous`, and from the multipliers of the `last` period."""
        multipliers = np.zeros(market.limit.shape) if last is None else last.shadow_price
        self.problem.begin(market, multipliers)
        start = starting_point(market)
        if not self.options.uses_potential:
            start = _pulled_in(market, start)
        result = iterate(self.problem, step_rule(self.problem), start, self.options)
        if NOTICE.unfinished:
            NOTICE.unfinished = False
            self.problem.compile_rest()
        if not result.converged:
            raise EquilibriumError(self._failure(market, result))
        answer, gap = self.problem.checked, 0.0
        if self.problem.doubtful and (deviation := best_deviation(market, answer)):
            if self.options.non_nash == "stop":
                raise EquilibriumError(deviation.describe(self.names))
            gap = deviation.gain
        return answer._replace(iterations=result.iterations, nash_gap=gap)

    def _failure(self, market: Market, result: Result) -> str:
        message = f"the solver found no equilibrium ({result}, against a tolerance of "
        message += f"{self.options.tolerance:g}). "
        makers = np.maximum((result.x > 0).sum(axis=0), 1)
        if (inelastic := np.flatnonzero(market.elasticity * makers <= 1)).size:
            names = listing(self.names.commodity[j] for j in inelastic)
            return message + (
                f"Demand for {names} is so inelastic that there may be none: "
                "raise demand.elasticity, or set a floor."
            )
        if result.status is Status.ITERATION_LIMIT and result.residual > 1e-12:
            return message + "Raise solver.max_iterations, or use the default solver."
        return message + "Use the default solver, or check the inputs for extreme values."


def step_rule(problem: MarketProblem) -> Step:
    options = problem.options
    if options.uses_potential:
        return Hybrid(problem, PotentialDescent(problem), demanding=True)
    if options.fallback == "potential":
        options = replace(options, fallback="projection_proximal")
    return method(problem, options)


def starting_point(market: Market) -> Array:
    """The previous outputs within today's bounds; equal shares of any commodity they leave at 0."""
    start = np.minimum(np.maximum(market.previous, market.floor), market.capacity)
    total = start.sum(axis=0)
    if total.min() > 0:
        return start
    shares = np.clip(market.quantity / len(start), market.floor, market.capacity)
    shares += np.minimum(market.capacity - shares, -np.minimum(shares, 0).sum(axis=0))
    return np.where(total > 0, start, shares)


def _pulled_in(market: Market, start: Array) -> Array:
    """Shrink the outputs of firms far past a limit, whose prox could leave demand undefined."""
    load = np.einsum("ipm,im->ip", market.use, start)
    over = (load > 2 * market.limit) & (market.limit >= 0)
    share = np.divide(market.limit, load, np.ones_like(load), where=over).min(axis=1, initial=1.0)
    pulled = np.clip(start * share[:, None], market.floor, market.capacity)
    return np.where(pulled.sum(axis=0) > 0, pulled, start)
