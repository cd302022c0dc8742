"""The linear algebra for a Jacobian that is nearly diagonal.

With the diagonal alone, eliminating Δz leaves A·diag(1/slope)·Aᵀ. Its pattern seldom changes, so
it is ordered once and then only refactored. The coupling has few columns, and a Krylov method on
those variables takes it into account with a few more solves.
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


class _Direction(NamedTuple):
    """A change in Δz and Δλ, and its `image`: what it takes off the Krylov method's residual."""

    image: Array
    move: Array
    prices: Array


class NormalEquations:
    """A `System` that takes a `Coupling`. It keeps its ordering from one problem to the next."""

    def __init__(self) -> None:
        self._rows: Rows | None = None

    def factor(
        self, rows: Rows, inverse_slope: Array, regularisation: Array, coupling: Coupling | None
    ) -> None:
        if rows is not self._rows:
            self._analyse(rows)
        self._inverse_slope = inverse_slope
        self._coupling = coupling
        self._coupling_strength *= 1.5  # so that an old measurement is made again before long
        self._directions: list[_Direction] = []
        if not regularisation.size:
            return
        factors = self._factors
        factors.values.fill(0.0)
        _form(
            *rows.by_row,
            *rows.by_column,
            inverse_slope,
            regularisation,
            *self._pattern,
            factors.slots,
            factors.values,
            np.zeros(regularisation.size),
        )
        factors.factor()

    def solve(
        self, force: Array, gap: Array, accuracy: float, pinned_move: Array | None = None
    ) -> tuple[Array, Array]:
        assert self._rows
        if pinned_move is None:
            move, prices = self._diagonal_solve(force, gap)
        else:
            move, prices = self._diagonal_solve(force, gap - self._rows.times(pinned_move))
            move += pinned_move
        if self._coupling is None or self._coupling_strength < accuracy:
            return move, prices
        return self._with_coupling(move, prices, accuracy)

    def _analyse(self, rows: Rows) -> None:
        """Order the factors, unless the last rows had the same pattern."""
        known = self._rows
        self._rows = rows
        self._coupling_strength = np.inf  # as last measured: a rough solve can skip a weak one
        if not rows.right.size or (known and known.has_pattern_of(rows)):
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
        move = self._inverse_slope * force
        if not self._rows.right.size:
            return move, self._rows.right
        prices = self._factors.solve(self._rows.times(move) - gap)
        return self._inverse_slope * (force - self._rows.transposed_times(prices)), prices

    def _with_coupling(self, move: Array, prices: Array, accuracy: float) -> tuple[Array, Array]:
        """Conjugate residuals (GCR), whose directions serve every solve with these factors.

        The residual is the part of the coupled variables' move whose forces are not yet answered.
        """
        assert self._coupling
        residual = move[self._coupling.variables] / self._coupling.sizes
        enough = accuracy**2 * (residual @ residual)
        used = 0
        while residual @ residual > enough:
            if used == len(self._directions) and not self._add_direction(residual):
                break
            direction = self._directions[used]
            used += 1
            share = direction.image @ residual
            residual = residual - share * direction.image
            move = move + share * direction.move
            prices = prices + share * direction.prices
        return move, prices

    def _add_direction(self, residual: Array) -> bool:
        """Answer the forces of this move of the coupled variables. False if that adds nothing."""
        assert self._coupling
        row, column, values, variables, sizes = self._coupling
        if len(self._directions) == min(variables.size, MOST_DIRECTIONS):
            return False
        force = np.bincount(row, -values * (residual * sizes)[column], self._inverse_slope.size)
        move, prices = self._diagonal_solve(force.astype(float, copy=False), 0.0)
        answer = move[variables] / sizes
        if not self._directions:
            gain = float(np.linalg.norm(answer) / np.linalg.norm(residual))
            self._coupling_strength = 1e-3 + gain
        image = residual - answer
        for earlier in self._directions:  # Gram-Schmidt
            share = earlier.image @ image
            image -= share * earlier.image
            move = move - share * earlier.move
            prices = prices - share * earlier.prices
        length = np.sqrt(image @ image)
        if not length > 1e-11 * np.sqrt(residual @ residual):
            return False
        self._directions.append(_Direction(image / length, move / length, prices / length))
        return True


@kernel
def _form(
    row_starts: Index,
    row_places: Index,
    row_values: Array,
    column_starts: Index,
    column_places: Index,
    column_values: Array,
    inverse_slope: Array,
    regularisation: Array,
    starts: Index,
    places: Index,
    slots: NDArray[np.uint32],
    values: Array,
    sums: Array,
) -> None:
    """Fill the upper triangle of A·diag(inverse_slope)·Aᵀ + diag(regularisation), by columns.

    A comes by row and by column. The triangle has the pattern `starts` and `places`, and its entry
    k goes to `values[slots[k]]`. `sums` has a 0 for each row, and is left so.
    """
    for row in range(regularisation.size):
        for k in range(np.uint32(row_starts[row]), np.uint32(row_starts[row + 1])):
            j = np.uint32(row_places[k])
            weight = inverse_slope[j] * row_values[k]
            if weight != 0:
                for other in range(np.uint32(column_starts[j]), np.uint32(column_starts[j + 1])):
                    if column_places[other] > row:
                        break
                    sums[np.uint32(column_places[other])] += weight * column_values[other]
        sums[row] += ROUNDING * sums[row] + regularisation[row]
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            values[slots[k]] = sums[np.uint32(places[k])]
            sums[np.uint32(places[k])] = 0.0
