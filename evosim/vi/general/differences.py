"""A Jacobian by one-sided differences that stay inside the bounds."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from evosim.vi.linear import SMALL
from evosim.vi.problem import Array
from evosim.vi.terms import Matrix

STEP = 1.5e-8  # the root of the machine's precision
# Longer steps serve an x so far below its natural size that rounding hides f's change.
STRETCHES = np.array([1, 1e4, 1e8])
VISIBLE = 1e-11  # of f: a change that is more than rounding


def differences(f: Callable[[Array], Array], lower: Array, upper: Array, x: Array) -> Matrix:
    """∇f(x), from about one evaluation a column; sparse if it is large and mostly zero."""
    value = f(x)
    sizes = np.maximum(np.abs(x), 1e-3 * np.abs(x).mean() or 1.0)

    def column(index: int) -> Array:
        slopes = np.zeros_like(x)
        for length in STEP * sizes[index] * STRETCHES:
            for end in _ends(x[index], length, lower[index], upper[index]):
                moved = x.copy()
                moved[index] = end
                change = f(moved) - value
                if not np.isfinite(change).all():
                    continue  # to the other side
                slopes = change / (end - x[index])
                if np.any(np.abs(change) > VISIBLE * np.abs(value)):
                    return slopes
                break  # to a longer step
        return slopes

    rows = []
    entries = []
    for index in range(x.size):
        slopes = column(index)
        nonzero = np.flatnonzero(slopes)
        rows.append(nonzero)
        entries.append(slopes[nonzero])
    starts = np.cumsum([0, *map(len, rows)])
    shape = (x.size, x.size)
    matrix = sparse.csc_array((np.concatenate(entries), np.concatenate(rows), starts), shape)
    return matrix if x.size >= SMALL and matrix.nnz < 0.1 * x.size**2 else matrix.toarray()


def _ends(start: float, length: float, lower: float, upper: float) -> list[float]:
    """Where a step of this length may end: upwards first, unless a bound cuts that much shorter."""
    above, below = np.clip([start + length, start - length], lower, upper)
    cut_short = above - start < (start - below) / 2
    ends = [below, above] if cut_short else [above, below]
    return [end for end in ends if end != start]
