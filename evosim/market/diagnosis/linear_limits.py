"""Whether linear limits can all hold, and which of them clash if not. It knows no markets.

There are two ways to find a clash. `Limits.irreducible` is a deletion filter: it gives a set from
which no row can be spared, but takes a linear program for each row. That suits a firm's few
constraints, or the caps. A window has thousands of limits, so `least_breach` solves one elastic
program, and gives those that have a price in it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

ROUNDING = 1e-14  # relative to a row's terms: 3 × 0.1 fits a limit of 0.3
TOLERANCE = 1e-10  # of the linear programs. It is absolute, so they are scaled first.


class Limits(NamedTuple):
    """use·x ≤ limit, and floor ≤ x ≤ capacity. An infinite limit is none."""

    use: Any  # (rows, outputs), dense or sparse
    limit: Array
    floor: Array
    capacity: Array

    def admit(self, x: Array) -> bool:
        """Whether x meets every row, but for rounding."""
        return bool(np.all(self.use @ x - self.limit <= ROUNDING * (abs(self.use) @ np.abs(x))))

    def feasible_point(self) -> Array | None:
        """Some x that meets them all, or None."""
        if (self.floor > self.capacity).any():
            return None
        guess = np.clip(0.0, self.floor, self.capacity)
        if self.admit(guess):
            return guess

        in_force = np.isfinite(self.limit)
        use = self.use[in_force]
        limit = self.limit[in_force]
        row, column = use.nonzero()
        if not row.size:  # no output changes what the guess has failed
            return None
        entries = use[row, column]

        # A row that fails even at its least needs no program, whose tolerance is coarser.
        least = entries * np.where(entries > 0, self.floor[column], self.capacity[column])
        excess = np.bincount(row, least, limit.size) - limit
        if np.any(excess > ROUNDING * np.bincount(row, np.abs(least), limit.size)):
            return None

        # Solve for the move from the guess, in units of the largest violation.
        lengths = np.zeros(limit.size)
        np.maximum.at(lengths, row, np.abs(entries))
        lengths[lengths == 0] = 1.0
        slack = (limit - use @ guess) / lengths
        unit = -slack.min()
        found = _linear_program(
            np.zeros(guess.size),
            A_ub=use * (1 / lengths)[:, None],
            b_ub=np.minimum(slack / unit, 1e15),
            bounds=np.column_stack([self.floor - guess, self.capacity - guess]) / unit,
        )
        return guess + unit * found.x if found.status == 0 else None

    def can_hold(self) -> bool:
        return self.feasible_point() is not None

    def irreducible(self, rows: range) -> "Limits":
        """These limits, which cannot hold, with each of the `rows` lifted that the clash spares."""
        kept = self.limit.copy()
        for row in rows:
            if np.isfinite(kept[row]):
                kept[row] = np.inf
                if self._replace(limit=kept).can_hold():
                    kept[row] = self.limit[row]
        return self._replace(limit=kept)


def least_breach(rows: Any, right: Array, bounds: Array) -> NDArray[np.bool_] | None:
    """Which bounds keep rows·z = right from holding, or None if it can hold.

    `bounds` and the result are (2, variables), with the lower ones first. The elastic program is

        min Σ(over + under)  subject to  rows·z + over - under = right,  over, under ≥ 0
    """
    from scipy import sparse

    count, variables = rows.shape
    eye = sparse.eye_array(count)
    not_negative = np.tile([[0], [np.inf]], 2 * count)
    found = _linear_program(
        np.append(np.zeros(variables), np.ones(2 * count)),
        A_eq=sparse.hstack([rows, eye, -eye]),
        b_eq=right,
        bounds=np.hstack([bounds, not_negative]).T,
    )
    if found.status or found.fun < TOLERANCE:
        return None
    prices = np.stack([found.lower.marginals, found.upper.marginals])
    return np.abs(prices[:, :variables]) > 1e-9


def _linear_program(cost: Array, **constraints: Any) -> Any:
    from scipy.optimize import linprog

    return linprog(cost, **constraints, options={"primal_feasibility_tolerance": TOLERANCE})
