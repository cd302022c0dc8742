"""The changes Δ in multipliers that still support a solution: low ≤ matrix·Δ ≤ high.

That set is a face of the dual polyhedron, and each of its inequalities is called a *limit* here.
The least of a linear *objective* over it is a small linear program. If the limits form a tree, as
along one output's costs of change, passing bounds along the tree gives the answer with no program.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse import tableau
from evosim.vi.sparse.rows import Index
from evosim.vi.sparse.tableau import HIGH, LOW

SHORT = 8  # entries in a limit that bounds are passed through
SMALL = 30_000  # limits times unknowns, in a group that a dense table serves


class Entries(NamedTuple):
    """A sparse matrix. SciPy's would cost more to build than all the work on it."""

    row: Any
    column: Any
    values: Array

    def chosen(self, mask: NDArray[np.bool_]) -> "Entries":
        return Entries(self.row[mask], self.column[mask], self.values[mask])


class DualFace:
    """Entries of Δ fall into *groups*, such that no limit holds entries of two groups.

    `matrix` is sorted by row, Δ has `size` entries, and none of them goes beyond ±`far`.
    """

    def __init__(self, matrix: Entries, low: Array, high: Array, size: int, far: float) -> None:
        self.bounds = np.tile([-far, far], (size, 1))
        single = np.bincount(matrix.row, minlength=low.size)[matrix.row] == 1
        self._turn_into_bounds(matrix.chosen(single), low, high)
        self._keep_as_limits(matrix.chosen(~single), low, high)

        self.group = np.arange(size)
        _connect(self._starts, self._column, self.group)
        self._group_of_limit = self.group[self._column[self._starts[:-1]]]
        self.is_tree = self._find_trees()
        in_trees = np.flatnonzero(self.is_tree[self._group_of_limit])
        if in_trees.size:
            _tighten(
                in_trees,
                self._starts,
                self._column,
                self._values,
                self._low,
                self._high,
                self.bounds,
            )

    def _turn_into_bounds(self, entries: Entries, low: Array, high: Array) -> None:
        """For the limits that have a single entry."""
        one_end = low[entries.row] / entries.values
        other_end = high[entries.row] / entries.values
        np.maximum.at(self.bounds[:, LOW], entries.column, np.minimum(one_end, other_end))
        np.minimum.at(self.bounds[:, HIGH], entries.column, np.maximum(one_end, other_end))

    def _keep_as_limits(self, entries: Entries, low: Array, high: Array) -> None:
        """In compressed rows, each scaled so that its largest entry is 1."""
        row, column, values = entries
        firsts = np.flatnonzero(np.diff(row, prepend=-1))
        self._starts = np.append(firsts, row.size).astype(np.int32)
        self._lengths = np.diff(self._starts)
        largest = np.maximum.reduceat(np.abs(values), firsts) if row.size else values
        self._column = column
        self._values = values / largest.repeat(self._lengths)
        self._low = low[row[firsts]] / largest
        self._high = high[row[firsts]] / largest

    def _find_trees(self) -> NDArray[np.bool_]:
        """For each group, whether its limits are all short and form no cycle."""
        members = np.bincount(self.group)
        edges = np.bincount(self._group_of_limit, self._lengths - 1, members.size)
        is_tree = edges == members - 1
        is_tree[self._group_of_limit[self._lengths > SHORT]] = False
        return is_tree

    def least(self, objectives: Entries, is_general: NDArray[np.bool_]) -> Array:
        """The least of each row of objectives·Δ.

        A row that is not `is_general` has one entry, or is itself a limit, which the answer may
        pass. In a tree, the bounds alone give the least of such a row.
        """
        row, column, values = objectives
        count = is_general.size
        group = self.group[column]
        change = np.where(values > 0, self.bounds[column, LOW], self.bounds[column, HIGH])

        # An objective is the sum of its parts in each group. One program serves a part in every
        # group at once, so the parts of a group take turns.
        keys, part = np.unique(group * np.int64(count) + row, return_inverse=True)
        group_of_part = keys // max(count, 1)
        turn = (np.arange(keys.size) - np.searchsorted(group_of_part, group_of_part))[part]
        has_several_entries = np.bincount(part)[part] > 1
        needs_program = ~self.is_tree[group] | (is_general[row] & has_several_entries)
        weights = values / np.bincount(part, np.abs(values))[part]
        for k in np.unique(turn[needs_program]):
            now = needs_program & (turn == k)
            cost = np.bincount(column[now], weights[now], self.group.size)
            change[now] = self._minimiser(cost, group[now])[column[now]]
        return np.bincount(row, values * change, count).astype(float)

    def _minimiser(self, cost: Any, groups: np.ndarray) -> Array:
        """The Δ at which cost·Δ is least in these groups: by a dense table, or else by HiGHS."""
        best = np.zeros(cost.size)
        unsolved = []
        row = np.repeat(np.arange(self._lengths.size), self._lengths)
        ends = np.column_stack([self._low, self._high])
        groups = np.unique(groups)
        for group, unknowns, limits, entries in zip(
            groups,
            _by_group(self.group, groups),
            _by_group(self._group_of_limit, groups),
            _by_group(self._group_of_limit[row], groups),
            strict=True,
        ):
            found = None
            if unknowns.size * limits.size <= SMALL:
                matrix = np.zeros((limits.size, unknowns.size))
                in_row = limits.searchsorted(row[entries])
                in_column = unknowns.searchsorted(self._column[entries])
                np.add.at(matrix, (in_row, in_column), self._values[entries])
                bounds = np.vstack([self.bounds[unknowns], ends[limits]])
                found = tableau.minimiser(cost[unknowns], matrix, bounds)
            if found is None:
                unsolved.append(group)
            else:
                best[unknowns] = found
        return best + self._by_highs(cost, unsolved) if unsolved else best

    def _by_highs(self, cost: Any, groups: list[int]) -> Array:
        from scipy.optimize import linprog

        unknowns = np.isin(self.group, groups)
        limits = np.isin(self._group_of_limit, groups)
        compressed = self._values, self._column, self._starts
        matrix = sparse.csr_array(compressed, (limits.size, unknowns.size))[limits][:, unknowns]
        right = np.append(self._high[limits], -self._low[limits])
        finite = np.isfinite(right)
        rows = sparse.vstack([matrix, -matrix], "csr")[finite]
        # The simplex may stray to the far bounds, where rounding exceeds the tolerance.
        for method, presolve in (("highs", True), ("highs", False), ("highs-ipm", True)):
            found = linprog(
                cost[unknowns],
                rows,
                right[finite],
                bounds=self.bounds[unknowns],
                method=method,
                options={"primal_feasibility_tolerance": 1e-10, "presolve": presolve},
            )
            if found.status == 0:
                best = np.zeros(unknowns.size)
                best[unknowns] = found.x
                return best
        raise ArithmeticError(found.message)


def _by_group(owner: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """The rising positions in `owner` of each of these sorted groups."""
    members = np.flatnonzero(np.isin(owner, groups, kind="table"))
    members = members[np.argsort(owner[members], kind="stable")]
    return np.split(members, owner[members].searchsorted(groups[1:]))


@kernel
def _connect(starts: Index, places: Index, group: Any) -> None:
    """Name each group by its first member, given that each is at first its own: union-find."""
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
                        least -= max(value * ends[LOW], value * ends[HIGH])
                        most -= min(value * ends[LOW], value * ends[HIGH])
                one_end = least / values[k]
                other_end = most / values[k]
                ends = bounds[places[k]]
                least = max(min(one_end, other_end), ends[LOW])
                most = min(max(one_end, other_end), ends[HIGH])
                moved |= least > ends[LOW] * (1 - 1e-12) or most < ends[HIGH] * (1 - 1e-12)
                ends[LOW] = least
                ends[HIGH] = most
