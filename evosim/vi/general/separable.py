"""The bounds and kinks of a term, coordinate by coordinate."""

from dataclasses import dataclass

import numpy as np

from evosim.vi.problem import Array
from evosim.vi.terms import Box, ConvexTerm, SeparableSum, WeightedL1


@dataclass(frozen=True)
class Separable:
    """q(x) = Σ weights·|x - center| on lower ≤ x ≤ upper, in the coordinates that are `known`."""

    lower: Array
    upper: Array
    weights: Array
    center: Array
    known: np.ndarray

    @classmethod
    def of(cls, q: ConvexTerm, size: int) -> "Separable":
        infinite = np.full(size, np.inf)
        parts = cls(-infinite, infinite, np.zeros(size), np.zeros(size), np.zeros(size, bool))
        parts._read(q, np.arange(size))
        return parts

    def _read(self, q: ConvexTerm, at: np.ndarray) -> None:
        # Exact types: a subclass may have changed the prox.
        if type(q) is Box:
            self.lower[at] = q.lower
            self.upper[at] = q.upper
            self.known[at] = True
        elif type(q) is WeightedL1:
            self.weights[at] = q.weights
            self.center[at] = q.center
            self.known[at] = True
        elif type(q) is SeparableSum:
            for term, block in q.blocks:
                self._read(term, at[block])

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def pins(self, x: Array) -> np.ndarray:
        return (x == self.lower) | (x == self.upper) | ((x == self.center) & (self.weights > 0))

    def move(self, x: Array, force: Array, metric: Array) -> Array:
        """The prox step from x. It never adds the force to x, where rounding could lose it."""
        down = -(force + self.weights) / metric
        up = (self.weights - force) / metric
        return np.clip(np.clip(self.center - x, down, up), self.lower - x, self.upper - x)
