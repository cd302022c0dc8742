"""What the parts are given, and what they give back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evosim.market.assembly.builder import Builder
from evosim.market.assembly.forces import ABSENT, Numbers
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium
from evosim.vi.problem import Array
from evosim.vi.sparse.multipliers import Multipliers


class Draft(Builder):
    """A problem in the making. Earlier parts leave here what later ones attach to."""

    output: Numbers  # (n, m) variables
    total: Numbers  # (m,) variables
    into_total: Numbers  # (m,) the rows that define them

    def __init__(self, industry: Industry, near: Array, last: Equilibrium | None) -> None:
        super().__init__()
        self.industry, self.near, self._last = industry, near, last

    def last(self, result: str) -> Any:
        """A result of the last period, as a guess."""
        return 0.0 if self._last is None else getattr(self._last, result)


class Reading:
    """A solution, by the numbers of its variables and rows. What is absent reads as 0.

    Its prices are those that the solver found, which support it together, or else the `least`.
    """

    def __init__(self, multipliers: Multipliers, least: bool) -> None:
        self._multipliers, self._least = multipliers, least

    def value(self, variables: Numbers) -> Array:
        return _spread(self._multipliers.z.__getitem__, variables)

    def price(self, limits: Numbers) -> Array:
        found = self._multipliers
        return _spread(found.least_prices if self._least else found.prices.__getitem__, limits)

    def rent(self, variables: Numbers) -> Array:
        """What one more unit of each one's upper bound earns."""
        return _spread(self._multipliers.least_rents if self._least else np.zeros_like, variables)


def _spread(read: Callable[[Numbers], Any], numbers: Numbers) -> Array:
    found, present = np.zeros(numbers.shape), numbers != ABSENT
    found[present] = read(numbers[present])
    return found


Results = Callable[[Reading], dict[str, Array]]  # by the trajectory's names
