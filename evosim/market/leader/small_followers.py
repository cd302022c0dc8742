"""Followers whom the shortcut for small markets answers for. Where it declines, the search ends."""

from evosim.errors import EquilibriumError
from evosim.market.industry import Industry
from evosim.market.leader.followers import Answer, Followers, Outcome
from evosim.market.model import Equilibrium
from evosim.market.small.solver import SmallSolver
from evosim.vi.problem import Array

_DECLINED = "the followers need the general solver."


class SmallFollowers(Followers):
    def __init__(self, industry: Industry, solver: SmallSolver, last: Equilibrium | None) -> None:
        super().__init__(industry, last)
        self._solver = solver
        self._load(self.unlimited)
        self._guess = Answer(solver.production.copy(), solver.charges.copy())

    def _load(self, industry: Industry) -> None:
        self._solver.load(industry.market, industry.structure, industry.market.previous, self.last)
        self._loaded: Answer | None = None  # the answer that the solver stands at

    def _settle(self) -> None:
        iterations = self._solver.settle()
        if iterations is None:
            raise EquilibriumError(_DECLINED)
        self.iterations += iterations
        self.steps += self._solver.steps

    def _answer(self, y: Array, start: Answer) -> None:
        if start is not self._loaded:
            self._solver.production[:] = start.production
            self._solver.charges[:] = start.state
        self._solver.hold(self.firms, y)
        self._settle()

    def together(self, industry: Industry) -> Array:
        self._load(industry)
        self._settle()
        outputs = self._solver.production.copy()
        self._load(self.unlimited)
        return outputs

    def __call__(self, y: Array) -> Outcome:
        solver = self._solver
        self._answer(y, self.latest or self._guess)
        margins = solver.leading(self.firms)
        if margins is None:
            raise EquilibriumError(_DECLINED)
        profit, gradient = margins
        answer = Answer(solver.production.copy(), solver.charges.copy())
        self.latest = answer
        self._loaded = answer
        return Outcome(y, profit, gradient, answer)

    def equilibria(self, answer: Answer) -> tuple[Equilibrium, Equilibrium]:
        self._answer(answer.production[self.firms], answer)
        self._loaded = None
        least = self._solver.equilibrium(self.industry.market.previous)
        if least is None:
            raise EquilibriumError(_DECLINED)
        return self._solver.supported(least), least
