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
from evosim.vi.sparse import tableau
from evosim.vi.sparse.rows import Index

SHORT = 8  # entries in a limit that bounds are passed through
SMALL = 30_000  # limits times unknowns, in a group that a dense table serves


class Entries(NamedTuple):
    """A sparse matrix. SciPy's would cost more to build than all the work on it."""

    row: Any
    column: Any
    values: Array


class Leeway:
    """`matrix` is sorted by row. Entries of Δ that no limit ties are in different groups."""

    def __init__(self, matrix: Entries, low: Array, high: Array, size: int, far: float) -> None:
        row, column, values = matrix
        lone = np.bincount(row, minlength=low.size)[row] == 1
        self.bounds = np.tile([-far, far], (size, 1))
        ends = low[row[lone]] / values[lone], high[row[lone]] / values[lone]
        np.maximum.at(self.bounds[:, 0], column[lone], np.minimum(*ends))
        np.minimum.at(self.bounds[:, 1], column[lone], np.maximum(*ends))

        row, column, values = (each[~lone] for each in matrix)
        starts = np.append(np.flatnonzero(np.diff(row, prepend=-1)), row.size).astype(np.int32)
        firsts = starts[:-1]
        lengths = np.diff(starts)
        sizes = np.maximum.reduceat(np.abs(values), firsts) if row.size else values
        self._matrix = values / sizes.repeat(lengths), column, starts
        self._ends = low[row[firsts]] / sizes, high[row[firsts]] / sizes
        self.group = np.arange(size)
        _connect(starts, column, self.group)
        self._owner = self.group[column[firsts]]
        members = np.bincount(self.group)
        self.tree = np.bincount(self._owner, lengths - 1, members.size) == members - 1
        self.tree[self._owner[lengths > SHORT]] = False
        if (passed := np.flatnonzero(self.tree[self._owner])).size:
            _tighten(passed, starts, column, self._matrix[0], *self._ends, self.bounds)

    def least(self, aims: Entries, loose: NDArray[np.bool_]) -> Array:
        """The least of each row of aims·Δ. One program serves an aim in every group.

        An aim that is not `loose` is one entry, or itself a limit, which the answer may pass.
        """
        row, column, values = aims
        count = loose.size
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
        values, column, starts = self._matrix
        best = np.zeros(cost.size)
        left = []
        row = np.repeat(np.arange(self._owner.size), np.diff(starts))
        groups = np.unique(groups)
        owners = (self.group, self._owner, self._owner[row])
        inside, used, entries = (_by_group(each, groups) for each in owners)
        ends = np.column_stack(self._ends)
        for group, unknowns, limits, terms in zip(groups, inside, used, entries, strict=True):
            found = None
            if unknowns.size * limits.size <= SMALL:
                matrix = np.zeros((limits.size, unknowns.size))
                places = limits.searchsorted(row[terms]), unknowns.searchsorted(column[terms])
                np.add.at(matrix, places, values[terms])
                bounds = np.vstack([self.bounds[unknowns], ends[limits]])
                found = tableau.minimiser(cost[unknowns], matrix, bounds)
            if found is None:
                left.append(group)
            else:
                best[unknowns] = found
        return best + self._by_highs(cost, left) if left else best

    def _by_highs(self, cost: Any, groups: list[int]) -> Array:
        from scipy.optimize import linprog

        inside = np.isin(self.group, groups)
        used = np.isin(self._owner, groups)
        matrix = sparse.csr_array(self._matrix, (used.size, inside.size))[used][:, inside]
        limits = np.append(self._ends[1][used], -self._ends[0][used])
        kept = np.isfinite(limits)
        best = np.zeros(inside.size)
        rows = sparse.vstack([matrix, -matrix], "csr")[kept]
        # The simplex may stray to the far bounds, where rounding exceeds the tolerance.
        for method, presolve in (("highs", True), ("highs", False), ("highs-ipm", True)):
            tight = {"primal_feasibility_tolerance": 1e-10, "presolve": presolve}
            how = {"bounds": self.bounds[inside], "method": method, "options": tight}
            found = linprog(cost[inside], rows, limits[kept], **how)
            if found.status == 0:
                best[inside] = found.x
                return best
        raise ArithmeticError(found.message)


def _by_group(owner: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """The rising positions in `owner` of each of these sorted groups."""
    members = np.flatnonzero(np.isin(owner, groups, kind="table"))
    members = members[np.argsort(owner[members], kind="stable")]
    return np.split(members, owner[members].searchsorted(groups[1:]))


@kernel
def _connect(starts: Index, places: Index, group: Any) -> None:
    """Name each group by its first member, given that each is at first its own."""
    for row in range(starts.size - 1):
        for k in range(starts[row] + 1, starts[row + 1]):
            one = group[places[k - 1]]
            other = group[places[k]]
            while group[one] != one:
                group[one] = group[group[one]]
                one = group[one]
            while group[other] != other:
                group[other] = group[group[other]]
                other = group[other]
            group[max(one, other)] = min(one, other)
    for j in range(group.size):
        group[j] = group[group[j]]


@kernel
def _tighten(
    rows: Any, starts: Index, places: Index, values: Array, low: Array, high: Array, bounds: Array
) -> None:
    """Narrow each bound to what the rest of each row allows, back and forth until none moves."""
    moved = True
    while moved:
        moved = False
        rows = rows[::-1]
        for row in rows:
            for k in range(starts[row], starts[row + 1]):
                least = low[row]
                most = high[row]
                for other in range(starts[row], starts[row + 1]):
                    if other != k:
                        value = values[other]
                        ends = bounds[places[other]]
                        least -= max(value * ends[0], value * ends[1])
                        most -= min(value * ends[0], value * ends[1])
                least = least / values[k]
                most = most / values[k]
                ends = bounds[places[k]]
                least, most = max(min(least, most), ends[0]), min(max(least, most), ends[1])
                moved |= least > ends[0] * (1 - 1e-12) or most < ends[1] * (1 - 1e-12)
                ends[0] = least
                ends[1] = most
