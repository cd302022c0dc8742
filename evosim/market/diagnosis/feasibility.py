"""Limits that leave no feasible output, by the names that the user gave them.

`empty_sets` and `unreachable_caps` look at each period before solving. They know only floors,
capacities, constraints and caps, and mostly need no linear program. `clash` looks at an assembled
window on which the solver has failed, and so covers every component. `linear_limits` does the
arithmetic for all three.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market.diagnosis.linear_limits import Limits, least_breach
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.industry import Structure
from evosim.market.model import Market, Names, in_period
from evosim.vi.problem import Array

if TYPE_CHECKING:  # every run imports this file, and most never load the sparse solver
    from evosim.market.assembly.draft import Draft
    from evosim.vi.sparse.problem import Separable


class Infeasible(EquilibriumError):
    """The window's limits cannot all hold."""


def empty_sets(periods: Market, _: Structure | None, names: Names) -> Iterator[tuple[int, str]]:
    """The first period in which each firm can produce nothing feasible."""
    crossed = (periods.floor > periods.capacity).any(axis=-1)
    unproved = crossed | _breaks_constraints(periods, _nearest_to_zero(periods))
    witnesses: dict[int, Array] = {}  # by firm, an output that was feasible in an earlier period
    refused: set[int] = set()
    for k, i in np.argwhere(unproved).tolist():
        if i in refused:
            continue
        own = Limits._make(values[i] for values in _limits_by_firm(periods, k))
        if (own.floor > own.capacity).any():
            cause = _floor_above_capacity(own, names)
        elif i in witnesses and own.admit(np.clip(witnesses[i], own.floor, own.capacity)):
            continue
        elif (point := own.feasible_point()) is not None:
            witnesses[i] = point
            continue
        else:
            cause = _clashing_constraints(own, names)
        refused.add(i)
        yield k, f"{names.firm[i]} has no feasible output: {cause}"


def unreachable_caps(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """The first period in which the firms, each within its own limits, cannot meet the caps."""
    if structures is None or not names.cap:
        return
    guess = _nearest_to_zero(periods)
    usage = (structures.shared_use * guess[:, None]).sum(axis=(2, 3))
    breaks_caps = (usage > structures.shared_limit).any(axis=1)
    unproved = breaks_caps | _breaks_constraints(periods, guess).any(axis=1)
    for k in np.flatnonzero(unproved).tolist():
        joint = _joint_limits(periods, structures, k)
        if joint.can_hold():
            continue
        caps = range(joint.limit.size - len(names.cap), joint.limit.size)
        uncapped = joint.limit.copy()
        uncapped[caps] = np.inf
        if not joint._replace(limit=uncapped).can_hold():  # `empty_sets` reports that
            continue
        clashing = _named(names.cap, joint.irreducible(caps).limit[caps])
        cause = (
            "the shared caps cannot be met: the firms' floors, capacities and constraints "
            f"leave no outputs within {listing(clashing)}. Raise a limit, or lower a floor."
        )
        yield k, cause
        return


def clash(
    draft: Draft, problem: Separable, z: Array, names: Names, periods: Sequence[Any]
) -> Infeasible | None:
    """The error that names the limits of a window which cannot all hold, or None if they can.

    z sets the scale, and `periods` are the window's labels.
    """
    at_fault = _bounds_at_fault(problem, z)
    if at_fault is None:
        return None
    involved = defaultdict(list)
    for side, marked in enumerate(at_fault):
        for words, period in _described(draft, names, side, marked):
            involved[words].append(periods[period])
    limits = listing((f"{words} in {listing(when, 3)}" for words, when in involved.items()), 6)
    unknown = unknown_components(draft.window.values)
    if unknown and _has_unnamed(draft, at_fault[0] | at_fault[1]):
        theirs = "those of " + listing(f"`{name}`" for name in unknown)
        limits = f"{limits}, and perhaps {theirs}" if limits else theirs
    return Infeasible(f"no plan is feasible. These limits clash: {limits}. Loosen one of them.")


def _nearest_to_zero(periods: Market) -> Array:
    """The outputs to try first: most limits admit them."""
    return np.minimum(np.maximum(0.0, periods.floor), periods.capacity)


def _breaks_constraints(periods: Market, x: Array) -> np.ndarray:
    """By period and firm."""
    load = (periods.use @ x[..., None])[..., 0] if x.any() else 0.0
    return np.asarray((load > periods.limit).any(axis=-1))


def _limits_by_firm(periods: Market, k: int) -> list[Array]:
    """The fields of `Limits` in period k, each behind an axis of firms."""
    fields = periods.use, periods.limit, periods.floor, periods.capacity
    return [in_period(values, k) for values in fields]


def _joint_limits(periods: Market, structures: Structure, k: int) -> Limits:
    """On all the outputs of period k: each firm's constraints, and then the caps."""
    from scipy import sparse

    use, limit, floor, capacity = _limits_by_firm(periods, k)
    cap_use = in_period(structures.shared_use, k).reshape(-1, floor.size)
    cap_limit = in_period(structures.shared_limit, k)
    return Limits(
        sparse.csr_array(sparse.vstack([sparse.block_diag(list(use)), cap_use])),
        np.concatenate([limit.ravel(), cap_limit]),
        floor.ravel(),
        capacity.ravel(),
    )


def _named(labels: Sequence[str], limit: Array) -> list[str]:
    """The limits that are in force."""
    in_force = np.flatnonzero(np.isfinite(limit)).tolist()
    return [f"{labels[row]} (limit {limit[row]:g})" for row in in_force]


def _floor_above_capacity(own: Limits, names: Names) -> str:
    j = int(np.argmax(own.floor > own.capacity))
    return (
        f"its floor of {own.floor[j]:g} for {names.commodity[j]} is above its capacity "
        f"of {own.capacity[j]:g}. Lower the floor or raise the capacity."
    )


def _clashing_constraints(own: Limits, names: Names) -> str:
    """Name the constraints of one firm that clash, and the bounds if they take part."""
    clashing = own.irreducible(range(own.limit.size))
    named = _named(names.constraint, clashing.limit)
    if len(named) == 1:
        subject = f"constraint {named[0]} cannot hold"
    else:
        subject = f"{listing(named)} cannot all hold"
    unbounded = np.full_like(own.floor, np.inf)
    if not clashing._replace(floor=-unbounded, capacity=unbounded).can_hold():
        return f"{subject}. Raise a limit."
    if not clashing._replace(capacity=unbounded).can_hold():
        return f"{subject} above its floor. Raise a limit or lower the floor."
    return f"{subject} within its floor and capacity. Raise a limit or the capacity."


def _bounds_at_fault(problem: Separable, z: Array) -> np.ndarray | None:
    """Marks for the lower and the upper bounds, (2, variables); None if no fault is found."""
    from scipy import sparse

    from evosim.vi.sparse.problem import LOWER, UPPER

    bounds = problem.term[[LOWER, UPPER]]
    crossed = bounds[0] > bounds[1]
    if crossed.any():
        return np.stack([crossed, crossed])
    scale = problem.scale(z)
    if not np.isfinite(scale.size).all():
        return None
    rows = sparse.diags_array(1 / scale.row_size) @ problem.rows.matrix()
    rows = rows @ sparse.diags_array(scale.size)
    bounds = bounds / scale.size
    bounds[0, problem.positive] = 1e-7  # an isoelastic price needs some supply
    return least_breach(rows, problem.rows.right / scale.row_size, bounds)


def _has_unnamed(draft: Draft, marked: np.ndarray) -> bool:
    """Whether any `marked` variable is one whose bounds its component has given no meaning."""
    return any(
        marked[numbers[numbers >= 0]].any()
        for name, numbers in draft.named_variables.items()
        if name not in draft.bound_keys
    )


def _described(
    draft: Draft, names: Names, side: int, marked: np.ndarray
) -> Iterator[tuple[str, int]]:
    """The words and the period for each `marked` bound. `side` is 0 for lower, and 1 for upper."""
    for name, (dims, *keys_by_side) in draft.bound_keys.items():
        numbers = draft.named_variables.get(name)
        keys = keys_by_side[side]
        if numbers is None or keys is None:
            continue
        keys = np.broadcast_to(keys() if callable(keys) else keys, numbers.shape)
        for period, *entry in np.argwhere((numbers >= 0) & marked[numbers]).tolist():
            if key := str(keys[period, *entry]):
                yield _spelt_out(key, dict(zip(dims, entry, strict=True)), names), period


def _spelt_out(key: str, entry: dict[str, int], names: Names) -> str:
    """A key with the names of one entry, which is given as a position along each dimension."""
    words = key
    for dim in ("constraint", "cap", "link"):
        if dim in entry:
            words = words.replace("*", getattr(names, dim)[entry[dim]])
    if "firm" in entry:
        words += f" of {names.firm[entry['firm']]}"
    if "region" in entry and names.region:
        words += f" to {names.region[entry['region']]}"
    if "commodity" in entry and len(names.commodity) > 1:
        words += f" for {names.commodity[entry['commodity']]}"
    return words
