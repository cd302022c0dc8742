"""Markets that can be seen to have no equilibrium without solving them.

Each check takes periods as `feasibility.empty_sets` does, and yields (period, cause).
"""

from collections.abc import Iterator

import numpy as np

from evosim.market.model import Market, Names
from evosim.vi.problem import Array


def _at(periods: Market, k: int) -> Market:
    return Market._make(values[min(k, len(values) - 1)] for values in periods)


def most_possible(periods: Market) -> Array:
    """An upper bound on each output: its capacity, or its floor where a constraint has no room."""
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


def unmade_commodities(periods: Market, names: Names) -> Iterator[tuple[int, str]]:
    for k, j in _first_periods(most_possible(periods).sum(axis=1) <= 0):
        yield (
            k,
            (
                f"nobody can make {names.commodity[j]}: capacities and limits hold every firm "
                "at 0, so its price would be infinite. Give some firm room, or drop the commodity."
            ),
        )


def too_inelastic(periods: Market, names: Names) -> Iterator[tuple[int, str]]:
    """Summing the makers' optimality conditions gives price·(makers - 1/γ) = their net costs."""
    if periods.elasticity.min() > 1:
        return
    able = most_possible(periods) > 0
    makers = able.sum(axis=1)
    hopeless = (makers > 0) & (periods.elasticity * makers <= 1)
    if not hopeless.any():
        return
    net_cost = periods.per_unit - np.where(periods.previous > 0, periods.per_decrease, 0)
    costly = (net_cost > 0) | ((net_cost == 0) & np.isfinite(periods.scale))
    subsidised = ((periods.use < 0) & np.isfinite(periods.limit)[..., None]).any(axis=-2)
    hopeless = hopeless & ((periods.floor == 0) & ((costly & ~subsidised) | ~able)).all(axis=1)
    for k, j in _first_periods(hopeless):
        gamma, count = _at(periods, k).elasticity[j], makers[min(k, len(makers) - 1), j]
        yield (
            k,
            (
                f"{names.commodity[j]} has no equilibrium: with an elasticity of {gamma:g} and "
                f"{count} able to make it, some firm always gains by cutting output. Raise "
                f"demand.elasticity above {1 / count:.4g}, or set a floor."
            ),
        )


def unbounded_profits(periods: Market, names: Names) -> Iterator[tuple[int, str]]:
    """An output that no limit or rising cost stops, and that pays even as its price nears 0."""
    margin = periods.per_unit + periods.per_increase
    if margin.min() > 0:
        return
    endless = np.isinf(periods.scale) & np.isinf(periods.capacity)
    paying = endless & ((margin < 0) | ((margin == 0) & (periods.elasticity[:, None] >= 1)))
    length = max(len(periods.limit), len(periods.use), len(paying))
    paying, tried = np.broadcast_to(paying, (length, *paying.shape[1:])), set()
    for k, i in np.argwhere(paying.any(axis=-1)).tolist():
        market = _at(periods, k)
        open_ended = np.isinf(market.scale[i]) & np.isinf(market.capacity[i])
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
