"""The rows Az = b, stored by row and by column, with the products that each iteration needs."""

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
        self.right, self.shape = right, (right.size, variables)
        self.by_row = _compressed(row, column, values, right.size)
        row = np.repeat(np.arange(right.size, dtype=np.int32), np.diff(self.by_row[0]))
        self.by_column = _compressed(self.by_row[1], row, self.by_row[2], variables)

    @classmethod
    def of(cls, matrix: Any, right: Array) -> Self:
        """From a SciPy sparse matrix."""
        entries = matrix.tocoo()
        return cls(entries.row, entries.col, entries.data.astype(float), right, matrix.shape[1])

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.by_row[::-1], self.shape)

    def times(self, z: Array) -> tuple[Array, Array]:
        """Az, and the size of its terms, |A||z|."""
        return _product(self.by_row, z)

    def pull(self, prices: Array) -> tuple[Array, Array]:
        """Aᵀλ, and the size of its terms."""
        return _product(self.by_column, prices)

    def reach(self, mobility: Array) -> Array:
        """The diagonal of A·diag(mobility)·Aᵀ: how far a unit of its price moves each row."""
        starts, places, values = self.by_row
        return _product((starts, places, values * values), mobility)[0]


def _compressed(lines: Any, places: Any, values: Array, count: int) -> Compressed:
    lines, places = np.asarray(lines, np.int32), np.asarray(places, np.int32)
    found = np.zeros(count + 2, np.int32), np.empty_like(places), np.empty_like(values)
    _sort_into(lines, places, values, *found)
    return found[0][:-1], found[1], found[2]


def _product(matrix: Compressed, vector: Array) -> tuple[Array, Array]:
    sums, sizes = np.empty(matrix[0].size - 1), np.empty(matrix[0].size - 1)
    _multiply(*matrix, vector, sums, sizes)
    return sums, sizes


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
def _multiply(
    starts: Index, places: Index, values: Array, vector: Array, sums: Array, sizes: Array
) -> None:
    for line in range(sums.size):
        total, size = 0.0, 0.0
        for k in range(np.uint32(starts[line]), np.uint32(starts[line + 1])):
            term = values[k] * vector[np.uint32(places[k])]  # unsigned: no test for wrap-around
            total += term
            size += abs(term)
        sums[line], sizes[line] = total, size
