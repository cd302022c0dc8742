"""The linear algebra for a Jacobian that is nearly diagonal.

With the diagonal alone, eliminating Δz leaves A·diag(mobility)·Aᵀ. Its pattern seldom changes, so
it is ordered once and then only refactored. The rest of the Jacobian has few columns, and a Krylov
method on those variables takes it into account with a few more solves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse.factors import Factors
from evosim.vi.sparse.rows import Index, Rows

ROUNDING = 2e-14  # added to each pivot, relative to it
MOST_DIRECTIONS = 80


class Coupling(NamedTuple):
    """Entry k of ∇f lies in row `row[k]` and in the column of `variables[column[k]]`."""

    row: NDArray[np.intp]
    column: NDArray[np.intp]
    values: Array
    variables: NDArray[np.intp]
    sizes: Array  # of those variables


class NormalEquations:
    """A `System` that takes a `Coupling`. It keeps its ordering from one problem to the next."""

    def __init__(self) -> None:
        self._rows: Rows | None = None

    def factor(self, rows: Rows, mobility: Array, give: Array, rest: Coupling | None) -> None:
        if rows is not self._rows:
            self._analyse(rows)
        self._mobility = mobility
        self._rest = rest
        self._strength *= 1.5
        self._directions: list[tuple[Array, Array, Array]] = []
        if not give.size:
            return
        slots = self._factors.slots
        values = self._factors.values
        values.fill(0.0)
        _form(
            *rows.by_row, *rows.by_column, mobility, give, *self._pattern, slots, values, 0 * give
        )
        self._factors.factor()

    def _analyse(self, rows: Rows) -> None:
        known = self._rows
        self._rows = rows
        self._strength = np.inf  # of the coupling, as last seen: a rough solve can skip a weak one
        if known and all(map(np.array_equal, known.by_row[:2], rows.by_row[:2])):
            return
        if not rows.right.size:
            return
        starts, places, values = rows.by_row
        marks = sparse.csr_matrix((np.ones(values.size, bool), places, starts), rows.shape)
        whole = marks @ marks.T + sparse.eye(rows.shape[0], dtype=bool, format="csr")
        upper = sparse.triu(whole, format="csc")
        upper.sort_indices()
        self._pattern = (upper.indptr, upper.indices)
        self._factors = Factors(upper)

    def _diagonal_solve(self, force: Array, gap: Array | float) -> tuple[Array, Array]:
        assert self._rows
        move = self._mobility * force
        if not self._rows.right.size:
            return move, self._rows.right
        prices = self._factors.solve(self._rows.times(move) - gap)
        return self._mobility * (force - self._rows.pull(prices)), prices

    def solve(
        self, force: Array, gap: Array, accuracy: float, moved: Array | None = None
    ) -> tuple[Array, Array]:
        assert self._rows
        if moved is None:
            move, prices = self._diagonal_solve(force, gap)
        else:
            move, prices = self._diagonal_solve(force, gap - self._rows.times(moved))
            move += moved
        if self._rest is None or self._strength < accuracy:
            return move, prices
        return self._coupled(move, prices, accuracy)

    def _coupled(self, move: Array, prices: Array, accuracy: float) -> tuple[Array, Array]:
        """Conjugate residuals (GCR), whose directions serve every solve with these factors."""
        assert self._rest
        unanswered = move[self._rest.variables] / self._rest.sizes
        enough = accuracy**2 * (unanswered @ unanswered)
        k = 0
        while unanswered @ unanswered > enough:
            if k == len(self._directions) and not self._extend(unanswered):
                break
            image, its_move, its_prices = self._directions[k]
            share = image @ unanswered
            k = k + 1
            unanswered = unanswered - share * image
            move = move + share * its_move
            prices = prices + share * its_prices
        return move, prices

    def _extend(self, guess: Array) -> bool:
        """Add the answer to the forces that this move of the coupled variables brings about."""
        assert self._rest
        row, column, values, variables, sizes = self._rest
        if len(self._directions) == min(variables.size, MOST_DIRECTIONS):
            return False
        force = np.bincount(row, -values * (guess * sizes)[column], self._mobility.size)
        move, prices = self._diagonal_solve(force.astype(float, copy=False), 0.0)
        image = guess - (answer := move[variables] / sizes)
        if not self._directions:
            self._strength = 1e-3 + float(np.linalg.norm(answer) / np.linalg.norm(guess))
        for earlier, its_move, its_prices in self._directions:
            share = earlier @ image
            image -= share * earlier
            move = move - share * its_move
            prices = prices - share * its_prices
        if not (length := np.sqrt(image @ image)) > 1e-11 * np.sqrt(guess @ guess):
            return False
        self._directions.append((image / length, move / length, prices / length))
        return True


@kernel
def _form(
    row_starts: Index,
    row_places: Index,
    row_values: Array,
    column_starts: Index,
    column_places: Index,
    column_values: Array,
    mobility: Array,
    give: Array,
    starts: Index,
    places: Index,
    slots: NDArray[np.uint32],
    values: Array,
    sums: Array,
) -> None:
    """Fill the upper triangle of A·diag(mobility)·Aᵀ + diag(give), a column at a time."""
    for row in range(give.size):
        for k in range(np.uint32(row_starts[row]), np.uint32(row_starts[row + 1])):
            j = np.uint32(row_places[k])
            weight = mobility[j] * row_values[k]
            if weight != 0:
                for other in range(np.uint32(column_starts[j]), np.uint32(column_starts[j + 1])):
                    if column_places[other] > row:
                        break
                    sums[np.uint32(column_places[other])] += weight * column_values[other]
        sums[row] += ROUNDING * sums[row] + give[row]
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            values[slots[k]] = sums[np.uint32(places[k])]
            sums[np.uint32(places[k])] = 0.0
