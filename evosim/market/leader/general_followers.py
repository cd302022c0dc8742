"""Followers whom the general solver answers for."""

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import formulas
from evosim.market.general import Assembled, GeneralSolver, Solution, guesses_near
from evosim.market.industry import Industry
from evosim.market.leader.followers import Answer, Followers, Outcome
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.market.window import Window
from evosim.vi.problem import Array


class GeneralFollowers(Followers):
    def __init__(
        self,
        industry: Industry,
        solver: GeneralSolver,
        options: SolverOptions,
        last: Equilibrium | None,
    ) -> None:
        super().__init__(industry, last)
        self._solver = solver
        self._options = options
        self._period = self._assembled(self.unlimited)
        self._held = self._period.draft.output[0, self.firms]

    def _assembled(self, industry: Industry) -> Assembled:
        guesses = guesses_near(industry, industry.market.previous, self.last)
        return self._solver.assembled(Window.of(industry), guesses)

    def _count(self, found: Solution) -> None:
        self.iterations += found.iterations
        self.steps += found.steps

    def together(self, industry: Industry) -> Array | None:
        try:
            period = self._assembled(industry)
            found = period.solve(self._options)
        except EquilibriumError as error:
            self.failure = error
            return None
        self._count(found)
        return found.production[0]

    def __call__(self, y: Array) -> Outcome:
        period = self._period
        own = self.own
        unanswered = Outcome(y, -np.inf, np.zeros_like(y), None)
        try:
            start = self.latest.state.x if self.latest else None
            found = period.solve(self._options, period.holding(self._held, y), start)
        except EquilibriumError as error:
            self.failure = error
            return unanswered
        answer = Answer(found.production[0], found)
        self.latest = answer
        self._count(found)

        # How each market's total, by column, moves with the leader's output of each commodity.
        pass_through = found.responses(self._held[0])[:, period.draft.markets.total[0, 0]]
        if not np.isfinite(pass_through).all():  # as for a lone follower whose revenue is constant
            return unanswered
        price, slope, _ = self.industry.demand(answer.production.sum(axis=0))
        lost_revenue = pass_through @ ((own.kept * y).sum(axis=0) * slope)
        gradient = own.kept * price - lost_revenue - formulas.marginal_cost(own.market, y)
        profit = (own.kept * price * y - formulas.outlay(own.market, y)).sum()
        return Outcome(y, float(profit), gradient, answer)

    def equilibria(self, answer: Answer) -> tuple[Equilibrium, Equilibrium]:
        return answer.state.equilibria()[0], answer.state.equilibria(1)[0]
