"""Factors of a symmetric positive definite matrix whose pattern stays while its values change.

`Supernodes` do it all, unless elimination ends in a dense block, as it does where many firms share
many markets and links. Then they take the sparse rows only, and LAPACK that block.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse.rows import Index
from evosim.vi.sparse.supernodes import Supernodes

FEW_ROWS = 48  # up to here, the whole matrix is the dense block
DENSE_SPEEDUP = 14  # of a multiplication in BLAS over a scattered one
MOST_DENSE = 60_000_000  # numbers


class Factors(Protocol):
    def update(self, values: Array) -> None:
        """Factor the matrix with these entries in its upper triangle."""

    def solve(self, right: Array) -> Array: ...


def factors_for(upper: Any) -> Factors:
    """The quickest for this pattern, a SciPy matrix in columns with a full diagonal."""
    size = upper.shape[0]
    if size <= FEW_ROWS:
        return _Bordered(upper, np.arange(size))
    whole = Supernodes(upper)
    costs = {0: whole.work()}
    if costs[0] < 3e5:
        return whole
    column = np.repeat(np.arange(size), np.diff(whole.starts))
    for dense in np.unique(np.geomspace(8, min(size, MOST_DENSE // size), 16).astype(int)).tolist():
        inner = np.bincount(column[whole.places < size - dense], minlength=size).astype(float)
        products = (size - 2 * dense / 3) * dense**2 / 2 + 5 * (inner.sum() + 3 * size) * dense
        costs[dense] = inner @ inner / 2 + 12 * inner.sum() + products / DENSE_SPEEDUP
    dense = min(costs, key=costs.__getitem__)
    return _Bordered(upper, np.sort(whole.order[-dense:])) if dense else whole


class _Bordered:
    """[[K, B], [Bᵀ, C]] with K = LDLᵀ, W = (L√D)⁻¹B, and Cholesky's factor of C - WᵀW."""

    def __init__(self, upper: Any, border: np.ndarray) -> None:
        size, row = upper.shape[0], upper.indices
        column = np.repeat(np.arange(size), np.diff(upper.indptr))
        on_border = np.zeros(size, bool)
        on_border[border] = True
        place = np.where(on_border, np.cumsum(on_border), np.cumsum(~on_border)) - 1
        kind = on_border[row].astype(int) + on_border[column]
        self._inner, self._tying, self._corner = (np.flatnonzero(kind == k) for k in range(3))
        self._border, self._order, self._sparse = border, np.flatnonzero(~on_border), None
        self._in_corner = place[column[self._corner]] * border.size + place[row[self._corner]]
        if count := self._order.size:
            ends = place[row[self._inner]], place[column[self._inner]]
            self._sparse = Supernodes(
                sparse.csc_matrix((np.ones(self._inner.size), ends), (count, count))
            )
            self._order = self._order[self._sparse.order]
            place[self._order] = np.arange(count)
            one, other = row[self._tying], column[self._tying]
            inside, outside = np.where(on_border[one], [other, one], [one, other])
            self._in_tie = place[inside] * border.size + place[outside]
        self._tie = np.zeros((count, border.size))

    def update(self, values: Array) -> None:
        corner = np.zeros((self._border.size,) * 2)
        corner.ravel()[self._in_corner] = values[self._corner]
        corner = corner.T  # the upper triangle, in LAPACK's order
        if self._sparse:
            self._sparse.update(values[self._inner])
            own = self._sparse
            self._lower = own.starts, own.places, own.values, np.abs(own.pivots) ** -0.5
            self._tie.fill(0.0)
            self._tie.ravel()[self._in_tie] = values[self._tying]
            _forward(*self._lower, self._tie)
            corner = blas.dsyrk(-1.0, self._tie.T, 1.0, corner, overwrite_c=True)
        factor, failed = lapack.dpotrf(corner, clean=False)
        self._cholesky, self._lu = factor, None
        if failed:  # rounding has left a pivot below 0
            self._lu = lapack.dgetrf(np.triu(corner) + np.triu(corner, 1).T)[:2]

    def _dense_solve(self, right: Array) -> Array:
        if self._lu:
            return lapack.dgetrs(*self._lu, right)[0]
        return lapack.dpotrs(self._cholesky, right)[0]

    def solve(self, right: Array) -> Array:
        if not self._sparse:
            return self._dense_solve(right)
        found, inner = np.empty_like(right), right[self._order]
        _forward(*self._lower, inner.reshape(-1, 1))
        found[self._border] = shared = self._dense_solve(right[self._border] - inner @ self._tie)
        inner -= self._tie @ shared
        _backward(*self._lower, inner)
        found[self._order] = inner
        return found


@kernel
def _forward(starts: Index, places: Index, values: Array, roots: Array, right: Array) -> None:
    """right ← (L√D)⁻¹·right, where `roots` is 1/√D."""
    for j in range(roots.size):
        source = right[j]
        for k in range(starts[j], starts[j + 1]):
            target, value = right[places[k]], values[k]
            for case in range(source.size):
                target[case] -= value * source[case]
        for case in range(source.size):
            source[case] *= roots[j]


@kernel
def _backward(starts: Index, places: Index, values: Array, roots: Array, right: Array) -> None:
    for j in range(roots.size - 1, -1, -1):
        total = right[j] * roots[j]
        for k in range(starts[j], starts[j + 1]):
            total -= values[k] * right[places[k]]
        right[j] = total
