"""The least multipliers that support a solution: what one more unit of each limit is worth.

Multipliers can move only in ways that no free variable feels. Usually there are none. Where there
are, the pinned variables bound them, and each least value is a small linear program. If those
bounds form a tree, as along one output's costs of change, passing them on solves it.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import Separable, System
from evosim.vi.sparse.rows import Index

TOUCHING = 1e-12  # a variable this near a kink or a bound, relative to its size, is on it
FAR = 1e7  # stands in for an infinite change in a multiplier, over its usual size
SHORT = 8  # entries in a bound that is passed on


class Multipliers:
    """All those of the solution x. Each method's values need not support it together."""

    def __init__(self, problem: Separable, system: System, x: Array) -> None:
        self.problem, self.system = problem, system
        self.z, self.prices = problem.split(x)

    def least_prices(self, rows: NDArray[np.intp]) -> Array:
        """Each of these rows' least λ, which its slack keeps from going below 0."""
        found = self.prices[rows]
        if (priced := found > 0).any() and (asked := priced & self._movable[rows]).any():
            unit = sparse.eye_array(self.prices.size, format="csr")[rows[asked]]
            found[asked] = _rounded(found[asked], self._least_changes(unit, ~asked[asked]))
        return found

    def least_rents(self, variables: NDArray[np.intp]) -> Array:
        """The least that one more unit of each one's upper bound earns."""
        (_, upper, kink, up, down), z = self.problem.term[:, variables], self.z[variables]
        near = TOUCHING * np.abs(z)
        if not (full := z >= upper - near).any():
            return np.zeros(z.shape)
        gain = -self._net[variables] - np.where(z < kink - near, -down, up)
        found = np.maximum(gain, 0.0) * full
        if found.any() and self._movable.any():
            asked = (found > 0) & (
                self.problem.rows.pulls(self._movable.astype(float))[variables] > 0
            )
            pulls = self.problem.rows.matrix().T.tocsr()[variables[asked]]
            changes = self._least_changes(-pulls, self.problem.fixed[variables[asked]])
            found[asked] = _rounded(found[asked], changes)
        return found

    @cached_property
    def _net(self) -> Array:
        return self.problem.f(self.z) + self.problem.rows.pull(self.prices)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Of ∂q. A slack is measured by its row's terms, and any other variable by itself."""
        rows = self.problem.rows
        alone = np.diff(rows.by_column[0]) == 1
        terms = rows.pulls(rows.terms(self.z)) * (alone & (self.problem.f(self.z) == 0))
        return self.problem.subgradients(self.z, TOUCHING * np.maximum(np.abs(self.z), terms))

    @cached_property
    def _movable(self) -> NDArray[np.bool_]:
        """The rows that the null space of the free columns touches, by inverse iteration."""
        scale, (least, most) = self.problem.scale(self.z), self._ends
        self._usual = scale.row_size / scale.reach
        mobility = (least == most) * scale.size / scale.force
        give = 1e-12 * scale.reach
        self.system.factor(self.problem.rows, mobility, give, None)
        probe = self._usual * (2 + np.sin(np.arange(self.prices.size) * 1e3))  # has no pattern
        for _ in range(3):
            probe = self.system.solve(0 * self.z, give * probe, 0.0)[1]
        return np.abs(probe) > 1e-9 * self._usual

    @cached_property
    def _program(self) -> tuple[Any, Array, Array, Array, NDArray[np.intp], NDArray[np.bool_]]:
        """low ≤ matrix·Δ ≤ high and the bounds on Δ, the movable rows' change over its usual size.

        Then come each row's group, apart from those it shares no variable with, and which groups
        are trees. There, the bounds are as tight as they can be.
        """
        from scipy.sparse.csgraph import connected_components

        (least, most), usual = self._ends, self._usual[self._movable]
        matrix = (sparse.diags_array(usual) @ self.problem.rows.matrix()[self._movable]).T.tocsr()
        low, high = np.minimum(-most - self._net, 0), np.maximum(-least - self._net, 0)
        low[least == most] = high[least == most] = 0.0
        counts = np.diff(matrix.indptr) * ~self.problem.fixed
        far = FAR * max(1.0, np.abs(self.prices[self._movable] / usual).max())
        lone, bounds = matrix[counts == 1], np.tile([-far, far], (usual.size, 1))
        ends = np.sort(np.stack([low, high])[:, counts == 1] / lone.data, axis=0)
        np.maximum.at(bounds[:, 0], lone.indices, ends[0])
        np.minimum.at(bounds[:, 1], lone.indices, ends[1])
        matrix, low, high = matrix[counts > 1], low[counts > 1], high[counts > 1]
        sizes = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if low.size else low
        matrix = sparse.diags_array(1 / sizes) @ matrix
        group = connected_components(abs(matrix).T @ abs(matrix), directed=False)[1]
        low, high, lengths = low / sizes, high / sizes, np.diff(matrix.indptr)
        owner, members = group[matrix.indices[matrix.indptr[:-1]]], np.bincount(group)
        tree = np.bincount(owner, lengths - 1, members.size) == members - 1
        tree[owner[lengths > SHORT]] = False
        if (passed := np.flatnonzero(tree[owner])).size:
            starts, places = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
            _tighten(passed, starts, places, matrix.data, low, high, bounds)
        return matrix, low, high, bounds, group, tree

    def _least_changes(self, aims: Any, loose: NDArray[np.bool_]) -> Array:
        """The least of each row of aims·Δλ. One program serves an aim in every group.

        An aim that is not `loose` is itself bounded, where its value reaches 0, and may pass that.
        """
        matrix, low, high, bounds, group, tree = self._program
        aims = (aims[:, self._movable] @ sparse.diags_array(self._usual[self._movable])).tocoo()
        # An aim that spans groups is the sum of its parts.
        tasks, task = np.unique(group[aims.col] * np.int64(aims.shape[0]) + aims.row, True, True)[
            ::2
        ]
        groups = tasks // max(aims.shape[0], 1)
        turn = (np.arange(tasks.size) - np.searchsorted(groups, groups))[task]
        change = np.where(aims.data > 0, bounds[aims.col, 0], bounds[aims.col, 1])
        tied = ~tree[group[aims.col]] | (loose[aims.row] & (np.bincount(task)[task] > 1))
        weights = aims.data / np.bincount(task, np.abs(aims.data))[task]
        for now in (tied & (turn == k) for k in np.unique(turn[tied])):
            inside = np.isin(group, group[aims.col[now]])
            cost, best = np.bincount(aims.col[now], weights[now], group.size), np.zeros(group.size)
            best[inside] = _minimiser(cost[inside], matrix[:, inside], low, high, bounds[inside])
            change[now] = best[aims.col[now]]
        return np.bincount(aims.row, aims.data * change, aims.shape[0]).astype(float)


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


def _minimiser(cost: Any, matrix: Any, low: Array, high: Array, bounds: Array) -> Array:
    from scipy.optimize import linprog

    used = np.diff(matrix.indptr) > 0
    rows, limits = sparse.vstack([matrix[used], -matrix[used]]), np.append(high[used], -low[used])
    kept = np.isfinite(limits)
    for presolve in (True, False):
        tight = {"primal_feasibility_tolerance": 1e-10, "presolve": presolve}
        found = linprog(cost, rows.tocsr()[kept], limits[kept], bounds=bounds, options=tight)
        if found.status == 0:
            return found.x
    raise ArithmeticError(found.message)


def _rounded(value: Array, change: Array) -> Array:
    """Their sum, or 0 where that is negative or only rounding."""
    return np.where(value + change > 1e-11 * value, value + np.minimum(change, 0), 0.0)
