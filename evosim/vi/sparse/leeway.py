"""How far some multipliers can move: low ≤ matrix·Δ ≤ high, with bounds on Δ.

Each least value is a small linear program. If the limits form a tree, as along one output's costs
of change, passing bounds along it gives the answer with no program.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse.rows import Index

SHORT = 8  # entries in a limit that bounds are passed through


class Entries(NamedTuple):
    """A sparse matrix. SciPy's would cost more to build than all the work on it."""

    row: Any
    column: Any
    values: Array


class Leeway:
    """`matrix` is sorted by row. Entries of Δ that no limit ties are in different groups."""

    def __init__(self, matrix: Entries, low: Array, high: Array, size: int, far: float) -> None:
        from scipy.sparse.csgraph import connected_components

        row, column, values = matrix
        lone = np.bincount(row, minlength=low.size)[row] == 1
        self.bounds = np.tile([-far, far], (size, 1))
        ends = low[row[lone]] / values[lone], high[row[lone]] / values[lone]
        np.maximum.at(self.bounds[:, 0], column[lone], np.minimum(*ends))
        np.minimum.at(self.bounds[:, 1], column[lone], np.maximum(*ends))

        row, column, values = (each[~lone] for each in matrix)
        starts = np.append(np.flatnonzero(np.diff(row, prepend=-1)), row.size).astype(np.int32)
        firsts, lengths = starts[:-1], np.diff(starts)
        sizes = np.maximum.reduceat(np.abs(values), firsts) if row.size else values
        self._matrix = values / sizes.repeat(lengths), column, starts
        self._ends = low[row[firsts]] / sizes, high[row[firsts]] / sizes
        ties = np.ones(row.size), (column[firsts].repeat(lengths), column)
        self.group = connected_components(sparse.csr_array(ties, (size, size)), directed=False)[1]
        self._owner, members = self.group[column[firsts]], np.bincount(self.group)
        self.tree = np.bincount(self._owner, lengths - 1, members.size) == members - 1
        self.tree[self._owner[lengths > SHORT]] = False
        if (passed := np.flatnonzero(self.tree[self._owner])).size:
            _tighten(passed, starts, column, self._matrix[0], *self._ends, self.bounds)

    def least(self, aims: Entries, loose: NDArray[np.bool_]) -> Array:
        """The least of each row of aims·Δ. One program serves an aim in every group.

        An aim that is not `loose` is one entry, or itself a limit, which the answer may pass.
        """
        (row, column, values), count = aims, loose.size
        group = self.group[column]
        # An aim that spans groups is the sum of its parts.
        tasks, task = np.unique(group * np.int64(count) + row, return_inverse=True)
        groups = tasks // max(count, 1)
        turn = (np.arange(tasks.size) - np.searchsorted(groups, groups))[task]
        change = np.where(values > 0, self.bounds[column, 0], self.bounds[column, 1])
        tied = ~self.tree[group] | (loose[row] & (np.bincount(task)[task] > 1))
        weights = values / np.bincount(task, np.abs(values))[task]
        for now in (tied & (turn == k) for k in np.unique(turn[tied])):
            cost = np.bincount(column[now], weights[now], self.group.size)
            change[now] = self._minimiser(cost, group[now])[column[now]]
        return np.bincount(row, values * change, count).astype(float)

    def _minimiser(self, cost: Any, groups: np.ndarray) -> Array:
        from scipy.optimize import linprog

        inside, used = np.isin(self.group, groups), np.isin(self._owner, groups)
        matrix = sparse.csr_array(self._matrix, (used.size, inside.size))[used][:, inside]
        limits = np.append(self._ends[1][used], -self._ends[0][used])
        kept, best = np.isfinite(limits), np.zeros(inside.size)
        rows = sparse.vstack([matrix, -matrix], "csr")[kept]
        for presolve in (True, False):
            tight = {"primal_feasibility_tolerance": 1e-10, "presolve": presolve}
            bounds = self.bounds[inside]
            found = linprog(cost[inside], rows, limits[kept], bounds=bounds, options=tight)
            if found.status == 0:
                best[inside] = found.x
                return best
        raise ArithmeticError(found.message)


@kernel
def _tighten(
    rows: Any, starts: Index, places: Index, values: Array, low: Array, high: Array, bounds: Array
) -> None:
    """Narrow each bound to what the rest of each row allows, back and forth until none moves."""
    moved = True
    while moved:
        moved, rows = False, rows[::-1]
        for row in rows:
            for k in range(starts[row], starts[row + 1]):
                least, most = low[row], high[row]
                for other in range(starts[row], starts[row + 1]):
                    if other != k:
                        value, ends = values[other], bounds[places[other]]
                        least -= max(value * ends[0], value * ends[1])
                        most -= min(value * ends[0], value * ends[1])
                least, most, ends = least / values[k], most / values[k], bounds[places[k]]
                least, most = max(min(least, most), ends[0]), min(max(least, most), ends[1])
                moved |= least > ends[0] * (1 - 1e-12) or most < ends[1] * (1 - 1e-12)
                ends[0], ends[1] = least, most
