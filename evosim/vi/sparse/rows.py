"""The rows Az = b, stored by row and by column, with the products that each iteration needs."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from evosim.jit import kernel
from evosim.vi.problem import Array

Index = NDArray[np.int32]
Compressed = tuple[
    Index, Index, Array
]  # where each line starts, then its entries' places and values


class Rows:
    """Entries at one place add up."""

    def __init__(self, row: Any, column: Any, values: Array, right: Array, variables: int) -> None:
        self.right = right
        self.shape = (right.size, variables)
        self.by_row = _compressed(row, column, values, right.size)
        self._row = np.repeat(np.arange(right.size, dtype=np.int32), np.diff(self.by_row[0]))
        self.by_column = _compressed(self.by_row[1], self._row, self.by_row[2], variables)
        self._column = np.repeat(np.arange(variables, dtype=np.int32), np.diff(self.by_column[0]))
        self._sizes = np.abs(self.by_row[2]), np.abs(self.by_column[2])

    @classmethod
    def of(cls, matrix: Any, right: Array) -> Self:
        """From a SciPy sparse matrix."""
        entries = matrix.tocoo()
        return cls(entries.row, entries.col, entries.data.astype(float), right, matrix.shape[1])

    def equal_to(self, right: Array) -> Self:
        other = copy(self)
        other.right = right
        return other

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.by_row[::-1], self.shape)

    def entries(self, in_rows: NDArray[np.bool_]) -> tuple[Index, Index, Array]:
        """The column, the place among these rows, and the value of each of their nonzeros."""
        _, row, values = self.by_column
        kept = np.flatnonzero(in_rows[row] & (values != 0))
        return self._column[kept], (np.cumsum(in_rows, dtype=np.int32) - 1)[row[kept]], values[kept]

    def times(self, z: Array) -> Array:
        """Az."""
        return _product(self.by_column[1], self._column, self.by_column[2], z, self.shape[0])

    def pull(self, prices: Array) -> Array:
        """Aᵀλ."""
        return _product(self.by_row[1], self._row, self.by_row[2], prices, self.shape[1])

    def terms(self, z: Array) -> Array:
        """|A||z|, the size of the terms in `times`."""
        return _product(self.by_column[1], self._column, self._sizes[1], np.abs(z), self.shape[0])

    def pulls(self, prices: Array) -> Array:
        """The size of the terms in `pull`."""
        return _product(self.by_row[1], self._row, self._sizes[0], np.abs(prices), self.shape[1])

    def shortest_moves(self, changes: Array) -> Array:
        """How far each variable can go before it has changed some row by so much."""
        moves = np.full(self.shape[1], np.inf)
        _least_ratio(self._column, self.by_column[1], self._sizes[1], changes, moves)
        return moves

    def reach(self, mobility: Array) -> Array:
        """The diagonal of A·diag(mobility)·Aᵀ: how far a unit of its price moves each row."""
        squares = self._sizes[1] ** 2
        return _product(self.by_column[1], self._column, squares, mobility, self.shape[0])


def _compressed(lines: Any, places: Any, values: Array, count: int) -> Compressed:
    lines = np.asarray(lines, np.int32)
    places = np.asarray(places, np.int32)
    found = np.zeros(count + 2, np.int32), np.empty_like(places), np.empty_like(values)
    _sort_into(lines, places, values, *found)
    return found[0][:-1], found[1], found[2]


def _product(into: Index, source: Index, values: Array, vector: Array, count: int) -> Array:
    sums = np.zeros(count)
    _scatter(into, source, values, vector, sums)
    return sums


@kernel
def _sort_into(
    lines: Index, places: Index, values: Array, starts: Index, sorted_places: Index, out: Array
) -> None:
    """A stable counting sort. `starts` has a spare last entry."""
    for line in lines:
        starts[line + 2] += 1
    for line in range(2, starts.size):
        starts[line] += starts[line - 1]
    for k in range(lines.size):
        slot = starts[lines[k] + 1]
        sorted_places[slot], out[slot] = places[k], values[k]
        starts[lines[k] + 1] += 1


@kernel
def _least_ratio(into: Index, source: Index, values: Array, vector: Array, least: Array) -> None:
    for k in range(values.size):
        if values[k] > 0:
            least[into[k]] = min(least[into[k]], vector[source[k]] / values[k])


@kernel
def _scatter(into: Index, source: Index, values: Array, vector: Array, sums: Array) -> None:
    """One flat loop, since lines are short. Unsigned indices need no test for wrap-around."""
    for k in range(values.size):
        sums[np.uint32(into[k])] += values[k] * vector[np.uint32(source[k])]
