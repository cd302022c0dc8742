"""The choices that make one member of the solver family."""

import math
from dataclasses import dataclass
from typing import ClassVar

from evosim.errors import suggestion

SPLITTING_STEPS = ("forward_backward", "douglas_rachford", "projection_proximal")


@dataclass(frozen=True)
class Options:
    """How to iterate and when to stop; docs/topics/method.md explains each choice."""

    method: str = "hybrid"
    fallback: str = "projection_proximal"
    metric: str | float = "diagonal"
    stopping: str = "absolute"
    tolerance: float = 1e-10
    max_iterations: int = 500

    CHOICES: ClassVar[dict[str, tuple[str, ...]]] = {
        "method": ("hybrid", "line_search", "newton", *SPLITTING_STEPS, "agraal"),
        "fallback": SPLITTING_STEPS,
        "metric": ("diagonal", "scalar", "norm"),
        "stopping": ("absolute", "relative"),
    }

    def __post_init__(self) -> None:
        for name, known in self.CHOICES.items():
            value = getattr(self, name)
            if name == "metric" and isinstance(value, int | float):
                if not 0 < value < math.inf:
                    raise ValueError(f"metric: a fixed γ must be positive and finite, not {value}.")
            elif value not in known:
                raise ValueError(f"{name}: '{value}' is unknown. {suggestion(value, known)}")
        if not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance: must lie between 0 and 1, not {self.tolerance}.")
        if self.max_iterations < 0:
            raise ValueError(f"max_iterations: must be 0 or more, not {self.max_iterations}.")

    def gamma(self, norm: float, size: int) -> float:
        """The paper's γ, for a Jacobian with this 1-norm and this many columns.

        Section 6.1 suggests ‖∇f‖₁, which is `norm`. `scalar` divides that by √size.
        """
        if not isinstance(self.metric, str):
            return float(self.metric)
        gamma = norm if self.metric == "norm" else norm / math.sqrt(size)
        return gamma or 1.0
