"""From one period's market to a checked equilibrium, or to the reason there is none.

The paper's market goes to the `compiled` kernels, and any other to the `general` solver, unless it
is `small` and that shortcut settles it first. `support` says which scenarios may come here.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.diagnosis.long_moves.in_period import best_move, may_be_nonconcave
from evosim.market.industry import NO_LEADER, Industry, Structure
from evosim.market.model import Equilibrium, Market, Names
from evosim.market.options import SolverOptions
from evosim.market.window import Window
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.compiled.solver import PlainSolver
    from evosim.market.general import GeneralSolver
    from evosim.market.leader.followers import Followers
    from evosim.market.small.solver import SmallSolver

FOLLOWER_ITERATIONS = 100  # a leader tries many outputs, and some may leave no equilibrium


class PeriodSolver:
    """Solves one period after another. Each solver is imported when it is first needed."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        self.names = names
        self.options = options
        self._shortcuts: dict[tuple[int, ...], SmallSolver | None] = {}

    @cached_property
    def plain(self) -> "PlainSolver":
        from evosim.market.compiled.solver import PlainSolver

        return PlainSolver(self.names, self.options)

    @cached_property
    def general(self) -> "GeneralSolver":
        from evosim.market.general import GeneralSolver

        return GeneralSolver(self.names)

    def solve(
        self,
        market: Market,
        structure: Structure | None,
        last: Equilibrium | None,
        near: Array | None = None,
    ) -> Equilibrium:
        """Start from the `last` period's prices, and from `market.previous` or outputs `near`."""
        near = market.previous if near is None else near
        if structure is None:
            return self._plain(market, near, last)
        if structure.leader != NO_LEADER:
            return self._led(Industry.of(market, structure), last)
        if structure.is_plain():
            unpriced = np.zeros_like(structure.shared_limit)
            answer = self._plain(market, near, last).updated(shared_price=unpriced)
            return Industry.of(market, structure).with_accounts(answer)
        if answer_by_shortcut := self._small(market, structure, near, last):
            return answer_by_shortcut
        return self._general(Industry.of(market, structure), near, last)

    def _general(self, industry: Industry, near: Array, last: Equilibrium | None) -> Equilibrium:
        from evosim.market.general import guesses_near

        guesses = guesses_near(industry, near, last)
        found = self.general.assembled(Window.of(industry), guesses).solve(self.options)
        gap = self._nash_gap(industry, found.equilibria()[0]) if industry.demand.any_curved else 0.0
        return found.equilibria(1)[0].updated(nash_gap=gap)

    def _plain(self, market: Market, near: Array, last: Equilibrium | None) -> Equilibrium:
        answer = self.plain.solve(market, near, last, self.options)
        if self.plain.doubtful:
            industry = Industry.of(market, Structure.plain(*near.shape))
            answer = answer.updated(nash_gap=self._nash_gap(industry, answer))
        return self.plain.with_least_prices(market, answer)

    def _shortcut(self, market: Market, structure: Structure) -> "SmallSolver | None":
        """The solver for small markets of this shape, if it suits them."""
        shape = market.use.shape + structure.shared_limit.shape
        if shape not in self._shortcuts:
            from evosim.market.small.solver import SmallSolver

            self._shortcuts[shape] = None
            if SmallSolver.suits(market, structure, self.options):
                self._shortcuts[shape] = SmallSolver(market, structure, self.options)
        return self._shortcuts[shape]

    def _small(
        self, market: Market, structure: Structure, near: Array, last: Equilibrium | None
    ) -> Equilibrium | None:
        """None leaves the period, and the wording of any failure, to the general solver."""
        small = self._shortcut(market, structure)
        if small is None:
            return None
        small.load(market, structure, near, last)
        if small.settle() is None:
            return None
        answer = small.equilibrium(market.previous)
        if answer is None:
            return None
        if not np.count_nonzero(may_be_nonconcave(market, structure)):
            return answer
        industry = Industry.of(market, structure)
        prices = small.supported(answer)
        charges = industry.charges(prices.shadow_price, prices.shared_price)
        return None if best_move(industry, answer.production, charges) else answer

    def _led(self, industry: Industry, last: Equilibrium | None) -> Equilibrium:
        """Search over the shortcut, and start again over the general solver if that fails."""
        if small := self._shortcut(industry.market, industry.structure):
            from evosim.market.leader.small_followers import SmallFollowers

            with suppress(EquilibriumError):
                return self._lead(SmallFollowers(industry, small, last))
        from evosim.market.leader.general_followers import GeneralFollowers

        limit = min(self.options.max_iterations, FOLLOWER_ITERATIONS)
        options = replace(self.options, max_iterations=limit)
        return self._lead(GeneralFollowers(industry, self.general, options, last))

    def _lead(self, followers: "Followers") -> Equilibrium:
        from evosim.market.leader.search import lead

        supported, answer = lead(followers)
        facing = followers.facing(answer.production[followers.firms])
        return answer.updated(nash_gap=self._nash_gap(facing, supported))

    def _nash_gap(self, industry: Industry, answer: Equilibrium) -> float:
        """What an owner gains by a long move. The prices in `answer` must support it together."""
        charges = industry.charges(answer.shadow_price, answer.shared_price)
        move = best_move(industry, answer.production, charges)
        if move is None:
            return 0.0
        if self.options.non_nash == "stop":
            raise EquilibriumError(move.describe(self.names))
        return move.gain
