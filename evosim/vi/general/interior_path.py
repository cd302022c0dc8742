"""The sparse solver's interior path for any Jacobian, with a `System` on its LU factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from evosim.vi import linear
from evosim.vi.general.inequality import Inequality
from evosim.vi.problem import Array
from evosim.vi.sparse.interior import Interior, Patience
from evosim.vi.sparse.problem import Separable
from evosim.vi.sparse.rows import Rows
from evosim.vi.terms import Matrix

FIRST_MU = 0.3
PATIENCE = Patience(steps=12, progress=0.5, short_steps=4)


class LU:
    """A `System` without rows: `vi.solve` makes their multipliers variables, so ∇f holds A.

    It takes the whole of ∇f from the field, as no step can do without any part of it.
    """

    def __init__(self, field: "_Field") -> None:
        self._field = field

    def factor(
        self, rows: Rows, inverse_slope: Array, regularisation: Array, coupling: Any
    ) -> None:
        self._jacobian = self._field.jacobian
        free = inverse_slope > 0
        self._free = free
        matrix = linear.shifted(self._jacobian[free][:, free], 1 / inverse_slope[free])
        self._inverse = linear.factor(matrix)

    def solve(
        self, force: Array, gap: Array, accuracy: float, pinned_move: Array | None = None
    ) -> tuple[Array, Array]:
        move = (
            np.zeros_like(force) if pinned_move is None else np.where(self._free, 0.0, pinned_move)
        )
        right = (force - self._jacobian @ move)[self._free]
        move[self._free] = np.nan if self._inverse is None else self._inverse(right)
        return move, gap


@dataclass
class _Field:
    """The inequality's f, which leaves all of its Jacobian to `LU`."""

    problem: Inequality
    jacobian: Matrix = None  # where `slopes` was last asked

    def __call__(self, z: Array) -> Array:
        return self.problem.f(self.problem.parts.clip(z))  # rounding may cross a bound

    def slopes(self, z: Array, imbalance: Array) -> tuple[Array, Any]:
        self.jacobian = self.problem.jacobian(self.problem.parts.clip(z))
        return np.zeros_like(z), None

    def scales(self, z: Array) -> tuple[Array, Array]:
        """Idle variables are raised to the mean weight: the answer may need them far larger."""
        size, force = self.problem.scales(z)
        raised = np.sqrt(np.maximum(np.mean(size * force) / (size * force), 1))
        return raised * size, raised * force


def points(problem: Inequality, x: Array) -> Iterator[Array]:
    """The interior path from x, until it ends or jams."""
    parts = problem.parts
    term = np.array([parts.lower, parts.upper, parts.center, parts.weights, parts.weights])
    no_rows = Rows.of(sparse.coo_array((0, x.size)), np.zeros(0))
    field = _Field(problem)
    separable = Separable(field, no_rows, term)
    # The path starts well inside the bounds, where a curved f may be far larger than at x.
    scale = separable.scale(x)
    x = Interior(separable, LU(field), scale, x, FIRST_MU).x
    scale = scale._replace(force=np.maximum(scale.force, separable.scale(x).force))
    path = Interior(separable, LU(field), scale, x, FIRST_MU)
    for _ in path.follow(PATIENCE):
        yield path.x
        if path.mu < 1e-24 and path.error < 1e-10:  # the end of the path, to rounding
            return
