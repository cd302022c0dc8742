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


class PlainSolver:
    """Solves one period after another in the same buffers."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        shape = len(names.firm), len(names.constraint), len(names.commodity)
        self.names = names
        self.problem = MarketProblem(shape, options)

    @property
    def doubtful(self) -> bool:
        """Whether a long move might pay in the period just solved."""
        return bool(self.problem.doubtful)

    def solve(
        self, market: Market, near: Array, last: Equilibrium | None, options: SolverOptions
    ) -> Equilibrium:
        """Start `near` some outputs, and from the multipliers of the `last` answer."""
        problem = self.problem
        problem.begin(market, _multipliers(market, last))
        start = starting_point(market, near)
        steps = 0
        if not options.uses_potential:
            start = _pulled_in(market, start)
        elif options.prox == "exact" and options.stopping == "absolute":
            steps = problem.take_full_steps(start, options)
            if problem.checked.residual <= options.tolerance:
                return problem.checked
        left = replace(options, max_iterations=options.max_iterations - steps)
        result = iterate(problem, step_rule(problem), start, left)
        result = replace(result, history=result.history[:1] * steps + result.history)
        if not result.converged:
            raise unsolved(market, None, result, self.names, options.tolerance)
        return problem.checked.updated(iterations=result.iterations)

    def with_least_prices(self, market: Market, answer: Equilibrium) -> Equilibrium:
        """The `answer` just solved, with each shadow price at what one more unit earns.

        Unlike those that `solve` returns, these prices need not support the outputs together.
        """
        problem = self.problem
        assert market is problem.market and answer.production is problem.checked.production
        if (prices := problem.least_prices()) is None:
            raise EquilibriumError(
                "the shadow prices could not be found. Check the constraints for extreme values."
            )
        return answer.updated(shadow_price=prices[0], capacity_shadow_price=prices[1])


def step_rule(problem: MarketProblem) -> Step:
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
    share = np.divide(market.limit, load, np.ones_like(load), where=over).min(axis=1, initial=1.0)
    pulled = np.clip(start * share[:, None], market.floor, market.capacity)
    return np.where(pulled.sum(axis=0) > 0, pulled, start)
