"""The rows Az = b, stored by row and by column, with the products that each iteration needs."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from evosim.jit import kernel
from evosim.vi.problem import Array

Index = NDArray[np.int32]


class Compressed(NamedTuple):
    """A matrix by its lines, which are either its rows or its columns."""

    starts: Index  # where each line's entries begin, and where the last one's end
    places: Index  # of each entry in its line
    values: Array


class Rows:
    """From the entries of A, of which those at one place add up, and b, the `right` side."""

    def __init__(self, row: Any, column: Any, values: Array, right: Array, variables: int) -> None:
        self.right = right
        self.shape = (right.size, variables)
        self.by_row = _compressed(row, column, values, right.size)
        self._row = _line_of_each_entry(self.by_row)
        self.by_column = _compressed(self.by_row.places, self._row, self.by_row.values, variables)
        self._column = _line_of_each_entry(self.by_column)
        self._sizes_by_row = np.abs(self.by_row.values)
        self._sizes_by_column = np.abs(self.by_column.values)

    @classmethod
    def of(cls, matrix: Any, right: Array) -> Self:
        """From a SciPy sparse matrix."""
        entries = matrix.tocoo()
        return cls(entries.row, entries.col, entries.data.astype(float), right, matrix.shape[1])

    def equal_to(self, right: Array) -> Self:
        """The same A, with another b."""
        other = copy(self)
        other.right = right
        return other

    def has_pattern_of(self, other: "Rows") -> bool:
        same_lengths = np.array_equal(self.by_row.starts, other.by_row.starts)
        return same_lengths and np.array_equal(self.by_row.places, other.by_row.places)

    def matrix(self) -> Any:
        from scipy import sparse

        starts, places, values = self.by_row
        return sparse.csr_array((values, places, starts), self.shape)

    def entries(self, in_rows: NDArray[np.bool_]) -> tuple[Index, Index, Array]:
        """The column, the place among these rows, and the value of each of their nonzeros."""
        _, row, values = self.by_column
        kept = np.flatnonzero(in_rows[row] & (values != 0))
        place = np.cumsum(in_rows, dtype=np.int32) - 1
        return self._column[kept], place[row[kept]], values[kept]

    def times(self, z: Array) -> Array:
        """Az."""
        _, row, values = self.by_column
        return _product(row, self._column, values, z, self.shape[0])

    def transposed_times(self, prices: Array) -> Array:
        """Aᵀλ."""
        _, column, values = self.by_row
        return _product(column, self._row, values, prices, self.shape[1])

    def terms(self, z: Array) -> Array:
        """|A||z|, the size of the terms in Az."""
        row = self.by_column.places
        return _product(row, self._column, self._sizes_by_column, np.abs(z), self.shape[0])

    def transposed_terms(self, prices: Array) -> Array:
        """|A|ᵀ|λ|, the size of the terms in Aᵀλ."""
        column = self.by_row.places
        return _product(column, self._row, self._sizes_by_row, np.abs(prices), self.shape[1])

    def shortest_moves(self, changes: Array) -> Array:
        """How far each variable can go before it has changed some row by so much."""
        moves = np.full(self.shape[1], np.inf)
        _least_ratio(self._column, self.by_column.places, self._sizes_by_column, changes, moves)
        return moves

    def normal_diagonal(self, inverse_slope: Array) -> Array:
        """The diagonal of A·diag(inverse_slope)·Aᵀ: how far a unit of its price moves each row."""
        squares = self._sizes_by_column**2
        return _product(self.by_column.places, self._column, squares, inverse_slope, self.shape[0])


def _compressed(lines: Any, places: Any, values: Array, count: int) -> Compressed:
    lines = np.asarray(lines, np.int32)
    places = np.asarray(places, np.int32)
    starts = np.zeros(count + 2, np.int32)
    sorted_places = np.empty_like(places)
    sorted_values = np.empty_like(values)
    _sort_into(lines, places, values, starts, sorted_places, sorted_values)
    return Compressed(starts[:-1], sorted_places, sorted_values)


def _line_of_each_entry(matrix: Compressed) -> Index:
    lengths = np.diff(matrix.starts)
    return np.repeat(np.arange(lengths.size, dtype=np.int32), lengths)


def _product(into: Index, source: Index, values: Array, vector: Array, count: int) -> Array:
    sums = np.zeros(count)
    _scatter(into, source, values, vector, sums)
    return sums


@kernel
def _sort_into(
    lines: Index,
    places: Index,
    values: Array,
    starts: Index,
    sorted_places: Index,
    sorted_values: Array,
) -> None:
    """A stable counting sort of the entries by line. `starts` has a spare last entry."""
    for line in lines:
        starts[line + 2] += 1
    for line in range(2, starts.size):
        starts[line] += starts[line - 1]
    for k in range(lines.size):
        slot = starts[lines[k] + 1]
        sorted_places[slot] = places[k]
        sorted_values[slot] = values[k]
        starts[lines[k] + 1] += 1


@kernel
def _least_ratio(into: Index, source: Index, values: Array, vector: Array, least: Array) -> None:
    """Lower least[into] to vector[source]/values, for each entry with a value above 0."""
    for k in range(values.size):
        if values[k] > 0:
            least[into[k]] = min(least[into[k]], vector[source[k]] / values[k])


@kernel
def _scatter(into: Index, source: Index, values: Array, vector: Array, sums: Array) -> None:
    """sums[into] += values·vector[source], for each entry.

    It is one flat loop, since lines are short. Unsigned indices need no test for wrap-around.
    """
    for k in range(values.size):
        sums[np.uint32(into[k])] += values[k] * vector[np.uint32(source[k])]
