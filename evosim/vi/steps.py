"""How many steps of each kind a solve took."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Steps:
    """`newton` counts the paper's SCD semismooth* steps, and nothing else."""

    newton: int = 0
    fallback: int = 0  # splitting steps, descent on a potential, and proximal perturbation
    interior: int = 0
    pivot: int = 0

    @classmethod
    def counted(cls, kinds: list[str]) -> "Steps":
        """From the name of each step's kind."""
        return cls(**{kind: kinds.count(kind) for kind in set(kinds)})

    @property
    def total(self) -> int:
        return self.newton + self.fallback + self.interior + self.pivot

    def __add__(self, other: "Steps") -> "Steps":
        return Steps(
            self.newton + other.newton,
            self.fallback + other.fallback,
            self.interior + other.interior,
            self.pivot + other.pivot,
        )

    def as_results(self) -> dict[str, int]:
        """Under the names that a trajectory gives them."""
        return {
            "newton_steps": self.newton,
            "fallback_steps": self.fallback,
            "interior_steps": self.interior,
            "pivot_steps": self.pivot,
        }
