"""Markets that can be seen to have no equilibrium without solving them.

Each check takes periods as `feasibility.empty_sets` does, and yields (period, cause).
"""

from collections.abc import Iterator

import numpy as np

from evosim.market.industry import NO_LEADER, Structure
from evosim.market.model import Market, Names, in_period
from evosim.vi.problem import Array

COUNTING = " (an owner counts once, and as 1/conduct)"


def _at(periods: Market, k: int) -> Market:
    return Market._make(in_period(values, k) for values in periods)


def most_possible(periods: Market, structures: Structure | None) -> Array:
    """An upper bound on each output: its capacity, or its floor where a limit has no room."""
    most = _within_own_limits(periods)
    if structures is None or not structures.shared_limit.size:
        return most
    floor = periods.floor[:, None]
    use = structures.shared_use
    least = (use * np.where(np.isfinite(floor), floor, 0.0)).sum(axis=(2, 3))
    escapes = ((use < 0) | ((use > 0) & np.isinf(floor))).any(axis=(2, 3))
    full = (least >= structures.shared_limit) & ~escapes
    return np.where((full[..., None, None] & (use > 0)).any(axis=1), periods.floor, most)


def _within_own_limits(periods: Market) -> Array:
    floor = periods.floor
    if not (floor.any() or (periods.limit <= 0).any()):
        return periods.capacity
    finite = np.where(np.isfinite(floor), floor, 0.0)
    full = (periods.use @ finite[..., None])[..., 0] >= periods.limit
    if not full.any():
        return periods.capacity
    escapes = (periods.use < 0) | ((periods.use > 0) & np.isinf(floor)[..., None, :])
    shut = ((full & ~escapes.any(axis=-1))[..., None] & (periods.use > 0)).any(axis=-2)
    return np.where(shut, floor, periods.capacity)


def _first_periods(faulty: Array) -> Iterator[tuple[int, int]]:
    """For each column of a (time, anything) array, the first row that is true."""
    for j in np.flatnonzero(faulty.any(axis=0)).tolist():
        yield int(faulty[:, j].argmax()), j


def _isoelastic(structures: Structure | None) -> np.ndarray:
    """None of these faults can arise on a line, where price and revenue are bounded."""
    return np.ones((1, 1), bool) if structures is None else ~structures.linear


def _count_by_owner(marked: np.ndarray, structures: Structure | None) -> np.ndarray:
    """For each output, how many of its owner's firms are marked for that commodity."""
    if structures is None:
        return marked
    marked, owner = np.broadcast_arrays(marked, structures.owner.astype(int)[..., None])
    period = np.arange(len(marked))[:, None, None]
    j = np.arange(marked.shape[2])
    plants = np.zeros((len(marked), owner.max() + 1, marked.shape[2]))
    np.add.at(plants, (period, owner, j), marked)
    return plants[period, owner, j]


def rivalry(able: np.ndarray, structures: Structure | None) -> Array:
    """How many Cournot firms the makers amount to: an owner counts once, and as 1/conduct."""
    if structures is None:
        return able.sum(axis=1)
    plants = _count_by_owner(able, structures)
    with np.errstate(divide="ignore"):
        each = np.where(able, 1 / (plants * structures.conduct[..., None]), 0.0)
    count = each.sum(axis=1).round(9)
    # A leader's output can hold up a market that its followers alone would shrink away.
    return np.where((structures.leader != NO_LEADER)[:, None] & (count > 1), np.inf, count)


def unmade_commodities(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    unmade = most_possible(periods, structures).sum(axis=1) <= 0
    for k, j in _first_periods(unmade & _isoelastic(structures)):
        yield (
            k,
            (
                f"nobody can make {names.commodity[j]}: capacities and limits hold every firm "
                "at 0, so its price would be infinite. Give some firm room, or drop the commodity."
            ),
        )


def too_inelastic(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """Shares that cannot add up to 1.

    Unless it is paid to produce, an owner holds at most γ/conduct of the market, and less than
    that if every unit costs it something.
    """
    if periods.elasticity.min() > 1:
        return
    able = most_possible(periods, structures) > 0
    makers = rivalry(able, structures)
    hopeless = (makers > 0) & (periods.elasticity * makers <= 1) & _isoelastic(structures)
    if not hopeless.any():
        return
    net_cost = periods.per_unit - np.where(periods.previous > 0, periods.per_decrease, 0)
    costly = (net_cost > 0) | ((net_cost == 0) & np.isfinite(periods.scale))
    subsidised = ((periods.use < 0) & np.isfinite(periods.limit)[..., None]).any(axis=-2)
    if structures is not None:
        subsidised = subsidised | (structures.shared_use < 0).any(axis=1)
    unpaid = (periods.floor == 0) & (((net_cost >= 0) & ~subsidised) | ~able)
    all_costly = able & (_count_by_owner(able & ~costly, structures) == 0)
    falls_short = all_costly.any(axis=1) | (periods.elasticity * makers < 1 - 1e-8)
    hopeless = hopeless & unpaid.all(axis=1) & falls_short
    counting = "" if structures is None else COUNTING
    for k, j in _first_periods(hopeless):
        gamma = _at(periods, k).elasticity[j]
        count = in_period(makers, k)[j]
        yield (
            k,
            (
                f"{names.commodity[j]} has no equilibrium: with an elasticity of {gamma:g} and "
                f"{count:.4g} able to make it{counting}, the shares that firms are willing to "
                f"hold cannot add up to 1. Raise demand.elasticity above {1 / count:.4g}, or set "
                "a floor."
            ),
        )


def unbounded_profits(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """An output that no limit or rising cost stops, and that pays even as its price nears 0."""
    margin = periods.per_unit + periods.per_increase
    if margin.min() > 0:
        return
    endless = np.isinf(periods.scale) & np.isinf(periods.capacity)
    growing = periods.elasticity[:, None] >= 1  # whether revenue, as the firm sees it, never falls
    if structures is not None:
        growing = periods.elasticity[:, None] >= structures.conduct[..., None]
        caps = np.isfinite(structures.shared_limit)[..., None, None] & (structures.shared_use > 0)
        endless = endless & ~caps.any(axis=1) & _isoelastic(structures)[:, None]
    paying = endless & ((margin < 0) | ((margin == 0) & growing))
    length = max(len(periods.limit), len(periods.use), len(paying))
    paying = np.broadcast_to(paying, (length, *paying.shape[1:]))
    tried = set()
    for k, i in np.argwhere(paying.any(axis=-1)).tolist():
        market = _at(periods, k)
        open_ended = in_period(endless, k)[i]
        data = (
            market.per_unit[i] + market.per_increase[i],
            market.use[i, np.isfinite(market.limit[i])],
        )
        key = i, *(array.tobytes() for array in (*data, open_ended, paying[k, i]))
        if key not in tried and (j := _endless_move(*data, open_ended, paying[k, i])) is not None:
            yield (
                k,
                (
                    f"{names.firm[i]} has unbounded profit: more {names.commodity[j]} costs it "
                    f"{data[0][j]:g} a unit without end. Give it a positive cost.per_unit, a "
                    "finite cost.scale or a capacity."
                ),
            )
        tried.add(key)


def _endless_move(margin: Array, use: Array, open_ended: Array, paying: Array) -> int | None:
    """A paying commodity on a feasible ray that costs nothing or less, if there is such a ray."""
    from scipy.optimize import linprog

    rows = np.vstack([use, margin])
    rows = rows / np.where(rows.any(axis=1), np.abs(rows).max(axis=1), 1.0)[:, None]
    bounds = [(0, 1 if free else 0) for free in open_ended]
    ray = linprog(-1.0 * paying, A_ub=rows, b_ub=np.zeros(len(rows)), bounds=bounds)
    return int(np.argmax(ray.x * paying)) if ray.status == 0 and ray.fun < -1e-6 else None
