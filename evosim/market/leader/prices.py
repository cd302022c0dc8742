"""What one more unit of each of its limits earns a leader.

Its profit has ridges, so the gradient may differ on the far side of a limit. A linear program finds
the best use of the extra unit for each likely gradient. The followers' answer says what that earns.
"""

import numpy as np

from evosim.market.leader.followers import Followers, Outcome
from evosim.market.leader.stationarity import RADIUS, TOLERANCE, slack_of
from evosim.vi.problem import Array


def leaders_prices(followers: Followers, best: Outcome, margin: Array) -> tuple[Array, Array]:
    """Of its constraints and its capacities. `margin` is a gradient at which `best` is balanced."""
    from scipy.optimize import linprog

    market = followers.own.market
    y = best.y
    binding = slack_of(followers, y)[1]
    full = y == market.capacity
    if not (binding.any() or full.any()):
        return np.zeros(binding.shape), np.zeros(y.shape)
    unit = np.broadcast_to(followers.unit, y.shape)
    money = float(followers.unit @ followers.yardstick)
    rows = np.vstack([followers.rows[binding.ravel()], np.eye(y.size)[full.ravel()]])
    rows = rows * unit.ravel()
    sizes = np.maximum(np.abs(rows).max(axis=1), np.finfo(float).tiny)
    rows = rows / sizes[:, None]
    up = np.where(y >= market.previous, market.per_increase, -market.per_decrease)
    down = np.where(y <= market.previous, market.per_decrease, -market.per_increase)
    bounds = [(0, None)] * y.size + [(0, 0 if idle else None) for idle in (y == market.floor).flat]

    def beyond(move: Array) -> Outcome:
        followers.latest = best.answer
        return followers(y + RADIUS * move / np.abs(move / unit).max())

    def earned(k: int, gradient: Array) -> float:
        costs = np.stack([up - gradient, down + gradient]) + 2 * TOLERANCE * followers.yardstick
        room = 1.0 * (np.arange(len(rows)) == k)
        plan = linprog(
            (costs * unit).ravel() / money, np.hstack([rows, -rows]), room, bounds=bounds
        )
        if plan.status or not plan.x.any():
            return 0.0
        move = np.subtract(*plan.x.reshape(2, *y.shape)) * unit
        if not (far := beyond(move)).answer:
            return 0.0
        # Two points on the far side give the slope at its edge.
        followers.latest = far.answer
        farther = followers(2 * far.y - y)
        return 2 * followers.slope(far, move, far.y) - followers.slope(farther, move, far.y)

    worth = np.zeros(len(rows))
    for k in np.flatnonzero(rows.any(axis=1)).tolist():
        outside = beyond(rows[k].reshape(y.shape) * unit).gradient
        worth[k] = max(0.0, earned(k, margin), earned(k, outside)) / sizes[k]
    of_rows = np.zeros(binding.shape)
    of_capacity = np.zeros(y.shape)
    of_rows[binding], of_capacity[full] = np.split(worth, [binding.sum()])
    return of_rows, of_capacity
