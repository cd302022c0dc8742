"""Markets that can be seen to have no equilibrium without solving them.

The proofs hold only for what a `Market` and a `Structure` describe, so none applies to a window.
"""

from collections.abc import Iterator

import numpy as np

from evosim.market.industry import NO_LEADER, Structure
from evosim.market.model import Market, Names, in_period
from evosim.vi.problem import Array

COUNTING = " (an owner counts once, and as 1/conduct)"


def unmade_commodities(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """Isoelastic markets in which every output is held at 0."""
    unmade = _most_possible(periods, structures).sum(axis=1) <= 0
    for k, j in _first_periods(unmade & _isoelastic(structures)):
        cause = (
            f"nobody can make {names.commodity[j]}: capacities and limits hold every firm "
            "at 0, so its price would be infinite. Give some firm room, or drop the commodity."
        )
        yield k, cause


def too_inelastic(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """Shares that cannot add up to 1.

    Unless it is paid to produce, an owner holds at most γ/conduct of the market, and less than
    that if every unit costs it something.
    """
    if periods.elasticity.min() > 1:
        return
    able = _most_possible(periods, structures) > 0
    makers = equivalent_firms(able, structures)
    most_shares = periods.elasticity * makers
    hopeless = (makers > 0) & (most_shares <= 1) & _isoelastic(structures)
    if not hopeless.any():
        return

    net_cost = periods.per_unit - np.where(periods.previous > 0, periods.per_decrease, 0)
    # An output that frees some of a limit is paid that limit's price.
    frees_a_limit = ((periods.use < 0) & np.isfinite(periods.limit)[..., None]).any(axis=-2)
    if structures is not None:
        frees_a_limit = frees_a_limit | (structures.shared_use < 0).any(axis=1)
    unpaid = (periods.floor == 0) & (((net_cost >= 0) & ~frees_a_limit) | ~able)

    costly = (net_cost > 0) | ((net_cost == 0) & np.isfinite(periods.scale))
    owner_always_pays = able & (_count_by_owner(able & ~costly, structures) == 0)
    falls_short = owner_always_pays.any(axis=1) | (most_shares < 1 - 1e-8)

    counting = "" if structures is None else COUNTING
    for k, j in _first_periods(hopeless & unpaid.all(axis=1) & falls_short):
        elasticity = in_period(periods.elasticity, k)[j]
        count = in_period(makers, k)[j]
        cause = (
            f"{names.commodity[j]} has no equilibrium: with an elasticity of {elasticity:g} and "
            f"{count:.4g} able to make it{counting}, the shares that firms are willing to "
            f"hold cannot add up to 1. Raise demand.elasticity above {1 / count:.4g}, or set "
            "a floor."
        )
        yield k, cause


def unbounded_profits(
    periods: Market, structures: Structure | None, names: Names
) -> Iterator[tuple[int, str]]:
    """An output that no limit or rising cost stops, and that pays even as its price nears 0."""
    unit_cost = periods.per_unit + periods.per_increase
    if unit_cost.min() > 0:
        return
    endless = np.isinf(periods.scale) & np.isinf(periods.capacity)
    conduct: Array | float = 1.0
    if structures is not None:
        conduct = structures.conduct[..., None]
        capped = np.isfinite(structures.shared_limit)[..., None, None] & (structures.shared_use > 0)
        endless = endless & ~capped.any(axis=1) & _isoelastic(structures)[:, None]
    revenue_never_falls = periods.elasticity[:, None] >= conduct  # as the firm sees it
    paying = endless & ((unit_cost < 0) | ((unit_cost == 0) & revenue_never_falls))
    length = max(len(periods.limit), len(periods.use), len(paying))
    paying = np.broadcast_to(paying, (length, *paying.shape[1:]))

    tried = set()
    for k, i in np.argwhere(paying.any(axis=-1)).tolist():
        cost = in_period(unit_cost, k)[i]
        in_force = np.isfinite(in_period(periods.limit, k)[i])
        use = in_period(periods.use, k)[i, in_force]
        question = cost, use, in_period(endless, k)[i], paying[k, i]
        key = i, *(values.tobytes() for values in question)
        if key in tried:
            continue
        tried.add(key)
        j = _endless_move(*question)
        if j is not None:
            cause = (
                f"{names.firm[i]} has unbounded profit: more {names.commodity[j]} costs it "
                f"{cost[j]:g} a unit without end. Give it a positive cost.per_unit, a "
                "finite cost.scale or a capacity."
            )
            yield k, cause


def equivalent_firms(able: np.ndarray, structures: Structure | None) -> Array:
    """How many Cournot firms those `able` amount to: an owner counts once, and as 1/conduct."""
    if structures is None:
        return able.sum(axis=1)
    plants = _count_by_owner(able, structures)
    with np.errstate(divide="ignore"):
        each = np.where(able, 1 / (plants * structures.conduct[..., None]), 0.0)
    count = each.sum(axis=1).round(9)
    # A leader's output can hold up a market that its followers alone would shrink away.
    return np.where((structures.leader != NO_LEADER)[:, None] & (count > 1), np.inf, count)


def _most_possible(periods: Market, structures: Structure | None) -> Array:
    """An upper bound on each output: its capacity, or its floor where a limit has no room."""
    most = _within_own_limits(periods)
    if structures is None or not structures.shared_limit.size:
        return most
    floor = periods.floor[:, None]
    use = structures.shared_use
    used_at_floor = (use * np.where(np.isfinite(floor), floor, 0.0)).sum(axis=(2, 3))
    can_make_room = ((use < 0) | ((use > 0) & np.isinf(floor))).any(axis=(2, 3))
    full = (used_at_floor >= structures.shared_limit) & ~can_make_room
    held = (full[..., None, None] & (use > 0)).any(axis=1)
    return np.where(held, periods.floor, most)


def _within_own_limits(periods: Market) -> Array:
    floor = periods.floor
    use = periods.use
    if not (floor.any() or (periods.limit <= 0).any()):
        return periods.capacity
    finite_floor = np.where(np.isfinite(floor), floor, 0.0)
    full = (use @ finite_floor[..., None])[..., 0] >= periods.limit
    if not full.any():
        return periods.capacity
    can_make_room = ((use < 0) | ((use > 0) & np.isinf(floor)[..., None, :])).any(axis=-1)
    held = ((full & ~can_make_room)[..., None] & (use > 0)).any(axis=-2)
    return np.where(held, floor, periods.capacity)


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


def _endless_move(cost: Array, use: Array, endless: Array, paying: Array) -> int | None:
    """A paying commodity on a feasible ray that costs nothing or less, if there is such a ray."""
    from scipy.optimize import linprog

    rows = np.vstack([use, cost])
    rows = rows / np.where(rows.any(axis=1), np.abs(rows).max(axis=1), 1.0)[:, None]
    bounds = [(0, 1 if is_endless else 0) for is_endless in endless]
    ray = linprog(-1.0 * paying, A_ub=rows, b_ub=np.zeros(len(rows)), bounds=bounds)
    return int(np.argmax(ray.x * paying)) if ray.status == 0 and ray.fun < -1e-6 else None
