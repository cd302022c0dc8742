"""The bounds and kinks of a term, coordinate by coordinate."""

from dataclasses import dataclass

import numpy as np

from evosim.vi.problem import Array
from evosim.vi.terms import Box, ConvexTerm, SeparableSum, WeightedL1


@dataclass(frozen=True)
class Separable:
    """q(x) = Σ weights·|x - center| on lower ≤ x ≤ upper, in the coordinates that are `known`.

    The other coordinates belong to terms of which only the prox and the subspace can be asked.
    """

    lower: Array
    upper: Array
    weights: Array
    center: Array
    known: np.ndarray

    @classmethod
    def of(cls, q: ConvexTerm, size: int) -> "Separable":
        parts = cls(
            lower=np.full(size, -np.inf),
            upper=np.full(size, np.inf),
            weights=np.zeros(size),
            center=np.zeros(size),
            known=np.zeros(size, bool),
        )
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
        """Which coordinates of x lie on a bound or a kink."""
        return (x == self.lower) | (x == self.upper) | ((x == self.center) & (self.weights > 0))

    def move(self, x: Array, force: Array, metric: Array) -> Array:
        """The u of equation (10), with `force` as f(x): a soft threshold and a clip.

        It never adds the force to x, where rounding could lose it.
        """
        down = -(force + self.weights) / metric
        up = (self.weights - force) / metric
        unbounded = np.clip(self.center - x, down, up)
        return np.clip(unbounded, self.lower - x, self.upper - x)
