"""A value that was read once already, and passes through the readers as it is."""

from dataclasses import dataclass

from evosim.errors import ScenarioError
from evosim.vi.problem import Array


@dataclass(frozen=True)
class Held:
    """`values` run over (time, *dims), and are wanted for so many `periods`."""

    values: Array
    periods: int

    def array(self) -> Array:
        if 1 < len(self.values) < self.periods:
            raise ScenarioError(
                "its values end with the stored run. Override it with a number, or with a table "
                "that covers the longer one."
            )
        return self.values[: self.periods]
