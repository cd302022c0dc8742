"""The `solver` settings."""

from dataclasses import dataclass
from typing import ClassVar

from evosim.vi.options import SPLITTING_STEPS, Options


@dataclass(frozen=True)
class SolverOptions(Options):
    """The general options, and those that only a market has."""

    fallback: str = "potential"
    prox: str = "exact"
    threads: int = 0  # 0 means every available core
    non_nash: str = "stop"

    CHOICES: ClassVar[dict[str, tuple[str, ...]]] = Options.CHOICES | {
        "fallback": ("potential", *SPLITTING_STEPS),
        "prox": ("exact", "osqp"),
        "non_nash": ("stop", "flag"),
    }

    def plain_only(self) -> list[str]:
        """The settings that work on the paper's market alone."""
        names = ["metric", "stopping", "prox"]
        if self.method == "hybrid":
            names.append("fallback")
        elif self.method not in ("line_search", "newton"):
            names.insert(0, "method")
        chosen = [name for name in names if getattr(self, name) != getattr(SolverOptions, name)]
        return [f"solver.{name}={getattr(self, name)}" for name in chosen]

    @property
    def uses_potential(self) -> bool:
        """That fallback needs the diagonal metric. With another, projection-proximal stands in."""
        return (self.method, self.fallback, self.metric) == ("hybrid", "potential", "diagonal")
