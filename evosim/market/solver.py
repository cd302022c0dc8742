"""From one period's market to a checked equilibrium, or to the reason there is none."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.compiled.solver import PlainSolver, _multipliers, starting_point
from evosim.market.diagnosis.failure import unsolved
from evosim.market.diagnosis.long_moves import best_deviation
from evosim.market.industry import NO_LEADER, Industry, Structure
from evosim.market.model import Equilibrium, Market, Names
from evosim.market.options import SolverOptions
from evosim.vi.driver import iterate
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.structured import StructuredProblem

FOLLOWER_ITERATIONS = 100  # a leader tries many outputs, and some may leave no equilibrium


class PeriodSolver:
    """Solves one period after another in the same buffers."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        self.names, self.options = names, options
        self.shape = len(names.firm), len(names.constraint), len(names.commodity)

    @cached_property
    def plain(self) -> PlainSolver:
        return PlainSolver(self.names, self.options)

    @cached_property
    def structured(self) -> "StructuredProblem":
        from evosim.market.structured import StructuredProblem

        return StructuredProblem(self.shape, self.options.threads)

    def solve(
        self, market: Market, structure: Structure | None, last: Equilibrium | None
    ) -> Equilibrium:
        """Start from `market.previous`, and from the multipliers of the `last` period."""
        if structure is None:
            answer = self.plain.solve(market, market.previous, last, self.options)
            if self.plain.doubtful:
                plain = Industry.of(market, Structure.plain(*market.floor.shape))
                answer = self._nash(plain, answer)
            return self.plain.with_least_prices(market, answer)
        industry = Industry.of(market, structure)
        if structure.leader == NO_LEADER:
            answer = self.simultaneous(industry, market.previous, last, self.options)
        else:
            industry, answer = self._led(industry, last)
        answer = industry.with_accounts(self._nash(industry, answer))
        return answer if structure.features() else self.plain.with_least_prices(market, answer)

    def _led(self, industry: Industry, last: Equilibrium | None) -> tuple[Industry, Equilibrium]:
        """Return the market that the followers face, and its equilibrium."""
        from evosim.market.leader.followers import Followers
        from evosim.market.leader.search import lead

        limit = min(self.options.max_iterations, FOLLOWER_ITERATIONS)
        options = replace(self.options, max_iterations=limit)
        followers = Followers(industry, partial(self.simultaneous, options=options), last)
        answer = lead(followers)
        return followers.facing(answer.production[followers.firms]), answer

    def simultaneous(
        self, industry: Industry, near: Array, last: Equilibrium | None, options: SolverOptions
    ) -> Equilibrium:
        """Solve the inequality of a period that has no leader, starting `near` some outputs."""
        market, structure = industry.market, industry.structure
        unpriced = np.zeros_like(structure.shared_limit)
        if not structure.features():
            return self.plain.solve(market, near, last, options)._replace(shared_price=unpriced)
        problem = self.structured
        prices = np.where(
            np.isfinite(structure.shared_limit), last.shared_price if last else 0, 0.0
        )
        problem.begin(industry, _multipliers(market, last), prices, options.tolerance)
        start = starting_point(market, near, structure.linear)
        result = iterate(problem, problem.step_rule(options.method), start, options)
        if not result.converged:
            raise unsolved(market, structure, result, self.names, options.tolerance)
        return problem.checked._replace(iterations=result.iterations)

    def _nash(self, industry: Industry, answer: Equilibrium) -> Equilibrium:
        if (deviation := best_deviation(industry, answer)) is None:
            return answer
        if self.options.non_nash == "stop":
            raise EquilibriumError(deviation.describe(self.names))
        return answer._replace(nash_gap=deviation.gain)
