"""One window after another, each started from the last one's plan."""

from collections.abc import Sequence
from typing import Any

from evosim.errors import EquilibriumError
from evosim.market.diagnosis.long_moves.in_window import best_move
from evosim.market.general import GeneralSolver, Solution
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.window import Window


class Planner:
    def __init__(self, names: Names, options: SolverOptions) -> None:
        self.names = names
        self.options = options
        self._solver = GeneralSolver(names)
        self._last_plan: Solution | None = None
        self._carried_out = 0  # periods of that plan

    def forget(self) -> None:
        """Solve the next window from its own data alone."""
        self._last_plan = None

    def clash(self, window: Window, labels: Sequence[Any]) -> EquilibriumError | None:
        """The error that names them, if some limits leave the window no feasible plan."""
        return self._solver.assembled(window, {}).clash(labels)

    def plan(self, window: Window, carried_out: int, labels: Sequence[Any]) -> list[Equilibrium]:
        """The first periods of the window's checked equilibrium. `labels` name its periods."""
        last = self._last_plan
        guesses = last.guesses(self._carried_out, window.periods) if last else {}
        assembled = self._solver.assembled(window, guesses)
        found = assembled.solve(self.options, labels=labels)
        move = best_move(assembled.draft, found.problem, assembled.system, found.x)
        if move and self.options.non_nash == "stop":
            raise EquilibriumError(move.describe(self.names))
        self._last_plan = found
        self._carried_out = carried_out
        answers = found.equilibria(max(carried_out, 1))
        return [answer.updated(nash_gap=move.gain) for answer in answers] if move else answers
