"""A Jacobian by one-sided differences that stay inside the bounds."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from evosim.vi.linear import SMALL
from evosim.vi.problem import Array
from evosim.vi.terms import Matrix

STEP = 1.5e-8  # the root of the machine's precision


def differences(f: Callable[[Array], Array], lower: Array, upper: Array, x: Array) -> Matrix:
    """∇f(x), from about one evaluation a column; sparse if it is large and mostly zero."""
    value = f(x)
    sizes = np.maximum(np.abs(x), 1e-3 * np.abs(x).mean() or 1.0)

    def column(index: int) -> Array:
        slopes = np.zeros_like(x)
        # Longer steps serve an x so far below its natural size that rounding hides f's change.
        for length in STEP * sizes[index] * np.array([1, 1e4, 1e8]):
            ends = np.clip(x[index] + np.array([length, -length]), lower[index], upper[index])
            for end in ends[::-1] if ends[0] - x[index] < (x[index] - ends[1]) / 2 else ends:
                moved = x.copy()
                moved[index] = end
                if end != x[index] and np.isfinite(change := f(moved) - value).all():
                    slopes = change / (end - x[index])
                    if np.any(np.abs(change) > 1e-11 * np.abs(value)):
                        return slopes
                    break
        return slopes

    rows = []
    entries = []
    for slopes in map(column, range(x.size)):
        rows.append(np.flatnonzero(slopes))
        entries.append(slopes[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    shape = (x.size, x.size)
    matrix = sparse.csc_array((np.concatenate(entries), np.concatenate(rows), starts), shape)
    return matrix if x.size >= SMALL and matrix.nnz < 0.1 * x.size**2 else matrix.toarray()
