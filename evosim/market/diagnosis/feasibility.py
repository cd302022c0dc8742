"""Whether each firm has any output that meets its constraints, and which ones clash if not."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evosim.errors import listing
from evosim.market.industry import Structure
from evosim.market.model import Market, Names, in_period
from evosim.vi.problem import Array

ROUNDING = 1e-14  # relative to a row's terms: 3 × 0.1 fits a limit of 0.3


def empty_sets(periods: Market, _: Structure | None, names: Names) -> Iterator[tuple[int, str]]:
    """Yield (period, cause) for the first period in which each firm can produce nothing feasible.

    The arrays of `periods` have a leading time axis, of length 1 where they do not vary.
    """
    guess = np.minimum(np.maximum(0.0, periods.floor), periods.capacity)
    load = (periods.use @ guess[..., None])[..., 0] if guess.any() else 0.0
    unproved = (load > periods.limit).any(axis=-1) | (periods.floor > periods.capacity).any(axis=-1)
    witnesses: dict[int, Array] = {}
    refused: set[int] = set()
    for k, i in np.argwhere(unproved).tolist():
        if i in refused:
            continue
        use, limit, floor, capacity = (
            in_period(values, k)[i]
            for values in (periods.use, periods.limit, periods.floor, periods.capacity)
        )
        if (floor > capacity).any():
            j = int(np.argmax(floor > capacity))
            cause = f"its floor of {floor[j]:g} for {names.commodity[j]} is above its capacity "
            cause += f"of {capacity[j]:g}. Lower the floor or raise the capacity."
        elif i in witnesses and _holds(use, limit, np.clip(witnesses[i], floor, capacity)):
            continue
        elif (point := feasible_point(use, limit, floor, capacity)) is not None:
            witnesses[i] = point
            continue
        else:
            cause = _conflict(use, limit, floor, capacity, names)
        refused.add(i)
        yield k, f"{names.firm[i]} has no feasible output: {cause}"


def unreachable_caps(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """The first period in which the firms, each within its own limits, cannot meet the caps."""
    if structures is None or not names.cap:
        return
    guess = np.minimum(np.maximum(0.0, periods.floor), periods.capacity)
    unproved = (
        (structures.shared_use * guess[:, None]).sum(axis=(2, 3)) > structures.shared_limit
    ).any(axis=1)
    unproved = unproved | ((periods.use @ guess[..., None])[..., 0] > periods.limit).any(
        axis=(1, 2)
    )
    arrays = periods.use, periods.limit, periods.floor, periods.capacity, structures.shared_use
    for k in np.flatnonzero(unproved).tolist():
        *fixed, limits = (in_period(v, k) for v in (*arrays, structures.shared_limit))
        if _can_meet(fixed, limits) or not _can_meet(fixed, limits + np.inf):
            continue
        kept = limits.copy()
        for cap in range(len(kept)):
            kept[cap] = np.inf
            kept[cap] = limits[cap] if _can_meet(fixed, kept) else np.inf
        caps = listing(f"{names.cap[c]} (limit {kept[c]:g})" for c in np.flatnonzero(kept < np.inf))
        yield (
            k,
            (
                f"the shared caps cannot be met: the firms' floors, capacities and constraints "
                f"leave no outputs within {caps}. Raise a limit, or lower a floor."
            ),
        )
        return


def _can_meet(fixed: list[Array], limits: Array) -> bool:
    from scipy import sparse

    use, limit, floor, capacity, shared = fixed
    if (floor > capacity).any():
        return False
    rows = sparse.vstack([sparse.block_diag(list(use)), shared.reshape(len(limits), -1)], "csr")
    limit = np.concatenate([limit.ravel(), limits])
    guess = np.clip(0.0, floor, capacity).ravel()
    rows = rows[np.isfinite(limit)]
    limit = limit[np.isfinite(limit)]
    if np.all(rows @ guess - limit <= ROUNDING * (abs(rows) @ np.abs(guess))):
        return True
    lengths = abs(rows).max(axis=1).toarray().ravel()
    scale = sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0))
    slack = scale @ (limit - rows @ guess)
    return _repaired(guess, scale @ rows, slack, floor.ravel(), capacity.ravel()) is not None


def _holds(use: Array, limit: Array, x: Array, margin: float = ROUNDING) -> bool:
    return bool(np.all(use @ x - limit <= margin * (np.abs(use) @ np.abs(x))))


def feasible_point(use: Array, limit: Array, floor: Array, capacity: Array) -> Array | None:
    """Some x within the bounds with use·x ≤ limit, or None."""
    guess = np.clip(0.0, floor, capacity)
    if _holds(use, limit, guess):
        return guess
    use = use[np.isfinite(limit)]
    limit = limit[np.isfinite(limit)]
    least = np.where(use > 0, floor, np.where(use < 0, capacity, 0.0)) * use
    if np.any(least.sum(axis=1) - limit > ROUNDING * np.abs(least).sum(axis=1)):
        return None
    lengths = np.where(use.any(axis=1), np.abs(use).max(axis=1), 1.0)
    return _repaired(
        guess, use / lengths[:, None], (limit - use @ guess) / lengths, floor, capacity
    )


def _repaired(guess: Array, rows: Any, slack: Array, floor: Array, capacity: Array) -> Array | None:
    """A point within the bounds whose move from `guess` takes at most each row's `slack`."""
    from scipy.optimize import linprog

    # The solver's tolerances are absolute, so measure in units of the largest violation.
    unit = -slack.min()
    answer = linprog(
        np.zeros(guess.size),
        A_ub=rows,
        b_ub=np.minimum(slack / unit, 1e15),
        bounds=np.column_stack([floor - guess, capacity - guess]) / unit,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return guess + unit * answer.x if answer.status == 0 else None


def _conflict(use: Array, limit: Array, floor: Array, capacity: Array, names: Names) -> str:
    """Name a smallest set of constraints that clash, found by dropping each in turn."""
    kept = limit.copy()
    for row in np.flatnonzero(np.isfinite(limit)):
        kept[row] = np.inf
        if feasible_point(use, kept, floor, capacity) is not None:
            kept[row] = limit[row]
    rows = np.flatnonzero(np.isfinite(kept))
    limits = listing(f"{names.constraint[row]} (limit {limit[row]:g})" for row in rows)
    subject = f"constraint {limits} cannot hold" if rows.size == 1 else f"{limits} cannot all hold"
    free = np.full_like(floor, np.inf)
    if feasible_point(use, kept, -free, free) is None:
        return f"{subject}. Raise a limit."
    if feasible_point(use, kept, floor, free) is None:
        return f"{subject} above its floor. Raise a limit or lower the floor."
    return f"{subject} within its floor and capacity. Raise a limit or the capacity."
