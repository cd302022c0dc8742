"""What one more unit of each of its limits earns a leader.

Its profit has ridges, so the gradient may differ on the far side of a limit. A linear program finds
the best use of the extra unit for each likely gradient. The followers' answer says what that earns.
"""

import numpy as np

from evosim.market.leader.followers import Followers, Outcome
from evosim.market.leader.stationarity import RADIUS, TOLERANCE, change_cost_slopes, slack_of
from evosim.vi.problem import Array


def leaders_prices(followers: Followers, best: Outcome, margin: Array) -> tuple[Array, Array]:
    """Of its constraints and its capacities. `margin` is a gradient at which `best` is balanced."""
    y = best.y
    binding = slack_of(followers, y)[1]
    full = y == followers.own.market.capacity
    of_constraints = np.zeros(binding.shape)
    of_capacities = np.zeros(y.shape)
    if not (binding.any() or full.any()):
        return of_constraints, of_capacities

    # A row for each limit that binds, on moves in units of each market's size.
    unit = np.broadcast_to(followers.quantity_scale, y.shape)
    rows = np.vstack([followers.rows[binding.ravel()], np.eye(y.size)[full.ravel()]])
    rows = rows * unit.ravel()
    sizes = np.maximum(np.abs(rows).max(axis=1), np.finfo(float).tiny)
    rows = rows / sizes[:, None]

    worth = np.zeros(len(rows))
    for k in np.flatnonzero(rows.any(axis=1)).tolist():
        outside = _just_beyond(followers, best, rows[k].reshape(y.shape) * unit).gradient
        moves = [_best_use(followers, y, rows, k, gradient) for gradient in (margin, outside)]
        earned = [_earned(followers, best, move) for move in moves if move is not None]
        worth[k] = max([0.0, *earned]) / sizes[k]
    count = binding.sum()
    of_constraints[binding] = worth[:count]
    of_capacities[full] = worth[count:]
    return of_constraints, of_capacities


def _best_use(followers: Followers, y: Array, rows: Array, k: int, gradient: Array) -> Array | None:
    """The move that earns the most at this gradient, given one more unit of row k; or None."""
    from scipy.optimize import linprog

    market = followers.own.market
    unit = followers.quantity_scale
    below, above = change_cost_slopes(market, y)
    # The unknowns are a rise and a cut in each output. Neither is made for a gain within the noise.
    costs = np.stack([above - gradient, gradient - below]) + 2 * TOLERANCE * followers.price_scale
    rises = [(0, None)] * y.size
    cuts = [(0, 0 if on_floor else None) for on_floor in (y == market.floor).flat]
    room = np.zeros(len(rows))
    room[k] = 1.0
    plan = linprog(
        (costs * unit).ravel() / followers.revenue_scale,
        A_ub=np.hstack([rows, -rows]),
        b_ub=room,
        bounds=rises + cuts,
    )
    if plan.status or not plan.x.any():
        return None
    rise, cut = plan.x.reshape(2, *y.shape)
    return (rise - cut) * unit


def _just_beyond(followers: Followers, best: Outcome, move: Array) -> Outcome:
    followers.latest = best.answer
    return followers(best.y + RADIUS * move / np.abs(move / followers.quantity_scale).max())


def _earned(followers: Followers, best: Outcome, move: Array) -> float:
    """The slope of profit along `move`. Two points on the far side give it at the edge."""
    far = _just_beyond(followers, best, move)
    if not far.answer:
        return 0.0
    followers.latest = far.answer
    farther = followers(2 * far.y - best.y)
    return 2 * followers.slope(far, move, far.y) - followers.slope(farther, move, far.y)
