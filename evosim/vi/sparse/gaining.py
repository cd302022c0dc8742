"""When to give up on a run of Newton steps."""

import math
from dataclasses import dataclass

from evosim.vi.problem import Approximation, Step

GAIN = 0.5  # a step gains if it brings the merit below this share of the record
BLOW_UP = 1e3  # times the record: a step to such a merit is rejected at once


@dataclass
class WhileGaining:
    """A `Step` that follows another, until more than `patience` steps in a row gain nothing."""

    step: Step
    patience: int = 2
    hopeless_residual: float = math.inf  # above it, no step is even tried
    first_merit: float = math.inf  # at the start, once a step has been asked for
    rejected: int = 0  # 1 if the run ended on a step that was tried and not taken
    _record: float = math.inf
    _waited: int = 0

    def __call__(self, at: Approximation) -> Approximation | None:
        if math.isinf(self.first_merit):
            self.first_merit = at.merit
            self._record = at.merit
        if at.residual > self.hopeless_residual:
            return None
        following = self.step(at)
        merit = math.inf if following is None else following.merit
        if merit < GAIN * self._record:
            self._record = merit
            self._waited = 0
            return following
        self._waited += 1
        if merit < BLOW_UP * self._record and self._waited <= self.patience:
            return following
        self.rejected = 1
        return None
