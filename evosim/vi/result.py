"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from evosim.errors import EvosimError
from evosim.vi.problem import Array


class Status(StrEnum):
    """Why the iteration ended."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"  # a singular Newton system, or no step that makes progress
    NOT_FINITE = "not finite"  # the iterate left f's domain, or the prox has no answer
    STOPPED = "stopped"  # by the callback


@dataclass(frozen=True)
class Result:
    """The last point with its residual, and the residual of every iterate from the first."""

    x: Array
    status: Status
    residual: float
    history: tuple[float, ...]
    multipliers: Array = field(default_factory=lambda: np.zeros(0))  # of the equality rows

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def __str__(self) -> str:
        return f"{self.status} after {self.iterations} iterations, residual {self.residual:.2g}"


class ConvergenceError(EvosimError):
    """The iteration ended without a solution. `result` says where."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"No solution: {self.result}. Try another start, method or iteration limit."
