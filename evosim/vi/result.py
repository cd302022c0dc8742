"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from evosim.errors import EvosimError
from evosim.vi.problem import Array
from evosim.vi.steps import Steps


class Status(StrEnum):
    """Why the iteration ended.

    Attributes:
        CONVERGED: `x` passed the check.
        ITERATION_LIMIT: It did not, within `max_iterations`.
        STALLED: No step made progress, or a method other than `hybrid` met a singular system.
        NOT_FINITE: f was not finite at an iterate, or q's domain is empty.
        STOPPED: The callback ended it.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"
    NOT_FINITE = "not finite"
    STOPPED = "stopped"


@dataclass(frozen=True)
class Result:
    """What `solve` found.

    Attributes:
        x: The last point.
        status: Why the iteration ended.
        residual: The natural residual at `x`, ‖x − prox(x − f(x))‖₂.
        history: The method's own residual at every iterate, from the first.
        multipliers: λ, with an entry for each row of `equalities`.
        steps: The iterations by kind, as its `newton`, `fallback`, `interior` and `pivot`.
    """

    x: Array
    status: Status
    residual: float
    history: tuple[float, ...]
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    steps: Steps = field(default_factory=Steps)

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history) - 1

    @property
    def converged(self) -> bool:
        """Whether `status` is `CONVERGED`."""
        return self.status is Status.CONVERGED

    def __str__(self) -> str:
        return f"{self.status} after {self.iterations} iterations, residual {self.residual:.2g}"


class ConvergenceError(EvosimError):
    """The iteration ended without a solution. `result` holds its last point and its status."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"No solution: {self.result}. Try another start, method or iteration limit."
