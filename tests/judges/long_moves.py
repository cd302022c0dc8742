"""An owner's best response in one commodity, searched on a grid, where demand is inelastic.

The owner cuts its dearest output first, or adds its cheapest, or cuts all in proportion. A gain
that is found is real. One that needs several commodities, or another order, can be missed.
"""

from collections.abc import Iterator

import numpy as np

from tests.judges.periods import Array, Period

_ENDS = np.geomspace(1e-9, 0.01, 30)
GRID = np.unique([*np.linspace(0, 1, 201), *_ENDS, *(1 - _ENDS)])
SLICES = np.linspace(0, 1, 9)[:, None]  # of a rising cost curve


def best_gain(period: Period, x: Array) -> float:
    """The most that an owner gains by a feasible move, relative to its revenue."""
    assert period.previous is not None
    total = x.sum(axis=0)
    best = 0.0
    price = period.price(total)
    room, terms = period.room(x)
    room = room.clip(0) + 1e-13 * terms
    for j in np.flatnonzero((period.elasticity < 1) & ~period.linear).tolist():
        for firms in period.owners():
            at = (firms, j)
            conduct = period.conduct[firms[0]]
            elasticity = period.elasticity[j]
            # Revenue is concave up to its peak, and nothing pays for going far beyond that.
            paid_for = np.where(period.per_unit[at] < 0, period.capacity[at], period.previous[at])
            if conduct == 0 or conduct * np.maximum(x[at], paid_for).sum() < elasticity * total[j]:
                continue
            y = np.vstack([x[at], *_moves(period, x, firms, j)])
            used = (y - x[at]) @ period.use[:, firms * len(total) + j].T
            ratio = 1 + conduct * (y - x[at]).sum(axis=1) / total[j]
            fits = (used <= room).all(axis=1) & (ratio > 1e-9)
            y = y[fits]
            expected = price[j] * ratio[fits] ** (-1 / elasticity)
            profit = expected * (y @ period.kept[at]) - period.cost(y, at).sum(axis=1)
            revenue = (x[firms].sum(axis=0) + 1e-6 * total) @ np.abs(price)
            best = max(best, (profit.max() - profit[0]) / revenue)
    return best


def _moves(period: Period, x: Array, firms: Array, j: int) -> Iterator[Array]:
    """Rows of outputs for those firms, along each path away from `x`."""
    assert period.previous is not None
    at = firms, j
    now = x[at]
    previous = period.previous[at]
    far = np.minimum(period.capacity[at], 10 * (x[:, j].sum() + previous))
    yield now + GRID[:, None] * (period.floor[at] - now)
    for end in (period.floor[at], far):
        kink = np.clip(previous, np.minimum(now, end), np.maximum(now, end))
        knots = np.vstack([now + SLICES * (kink - now), kink + SLICES[1:] * (end - kink)])
        steps = np.diff(knots, axis=0)
        slices, movers = np.nonzero(np.abs(steps) > 1e-12 * x[:, j].sum())
        lengths = steps[slices, movers]
        costs = np.diff(period.cost(knots, at), axis=0)[slices, movers]
        order = np.argsort(costs / np.abs(lengths), kind="stable")
        path = np.zeros((len(order) + 1, len(firms)))
        path[1 + np.arange(len(order)), movers[order]] = lengths[order]
        gone = np.abs(path).sum(axis=1).cumsum()
        stops = np.union1d(gone, gone[-1] * GRID)
        moved = np.column_stack([np.interp(stops, gone, each) for each in path.cumsum(axis=0).T])
        yield np.clip(now + moved, period.floor[at], period.capacity[at])
