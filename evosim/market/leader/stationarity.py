"""The test that accepts a leader's output, and the last small steps that pass it.

Where a follower starts or stops moving, the leader's profit has a ridge, and its best output often
lies on one. No single gradient vanishes there. So the test asks whether some average of the
gradients seen within `RADIUS` is balanced by the leader's own kinks, bounds and constraints. What
is left over is the steepest way up.
"""

from typing import NamedTuple

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.leader.followers import Followers, Outcome
from evosim.market.model import Market
from evosim.vi.problem import Array

RADIUS = 1e-7  # relative to the market's total
TOLERANCE = 1e-6  # marginal profit over price; gradients are good to about 1e-8
AIM = 1e-9  # the tolerance for the first few steps
AIMING_STEPS = 5
TOUCHING = 1e-12  # an output so near a kink or bound is on it, relative to the market's total
NOISE = 1e-9  # in profit, relative to the market's revenue


class Balance(NamedTuple):
    """How nearly the leader's kinks, bounds and constraints offset its marginal profit."""

    residual: float
    ascent: Array  # (s, m) as marginal profit over price
    margin: Array  # (s, m) the average of the gradients that its limits balance


def snapped(followers: Followers, y: Array) -> Array:
    """Make y feasible, and put it exactly on the kinks and bounds that it all but touches."""
    y = followers.nearest(y)
    near = TOUCHING * followers.quantity_scale
    if np.count_nonzero(np.abs(y - followers.breakpoints) <= near):
        for point in followers.breakpoints:
            y = np.where(np.abs(y - point) <= near, point, y)
    return y


def confirm(followers: Followers, best: Outcome) -> tuple[Outcome, Balance]:
    """Step from `best` to a point that passes the test, or raise an `EquilibriumError`."""
    seen = [best]
    followers.latest = best.answer
    radius = RADIUS * followers.quantity_scale
    most_steps = 60 + 20 * best.y.size
    for step in range(most_steps + 1):
        seen = [at for at in seen if np.all(np.abs(at.y - best.y) <= radius)]
        balance = _balance(followers, best.y, [at.gradient for at in seen if at.answer])
        wanted = AIM if step < AIMING_STEPS else TOLERANCE
        if balance.residual <= wanted or step == most_steps:
            break
        best = _step(followers, best, balance.ascent, seen)
    if balance.residual > TOLERANCE:
        cause = f" Close by, {followers.failure}" if not all(at.answer for at in seen) else ""
        raise EquilibriumError(
            f"the leader has no best output that could be found: a small move still adds "
            f"{balance.residual:.2g} of the price for each unit. Give it a floor and a capacity, "
            f"or raise demand.elasticity.{cause}"
        )
    return _at_rest(followers, best, seen) or (best, balance)


def _at_rest(
    followers: Followers, best: Outcome, seen: list[Outcome]
) -> tuple[Outcome, Balance] | None:
    """Keep last period's outputs where the search has moved them by no more than its own noise."""
    previous = followers.industry.market.previous[followers.firms]
    near = np.abs(best.y - previous) <= RADIUS * followers.quantity_scale
    y = np.where(near, previous, best.y)
    if not (near.any() and best.answer and np.array_equal(snapped(followers, y), y)):
        return None
    followers.latest = None  # so that they start from last period's outputs
    resting = followers(y)
    if not abs(resting.profit - best.profit) <= NOISE * followers.revenue_scale:
        return None
    balance = _balance(followers, y, [at.gradient for at in (resting, *seen) if at.answer])
    return (resting, balance) if balance.residual <= TOLERANCE else None


def slack_of(followers: Followers, y: Array) -> tuple[Array, np.ndarray]:
    """Each constraint's slack, and whether it binds."""
    market = followers.own.market
    slack = market.limit - np.einsum("ipm,im->ip", market.use, y)
    return slack, slack <= 10 * TOUCHING * (np.abs(market.use) @ followers.quantity_scale)


def change_cost_slopes(market: Market, y: Array) -> tuple[Array, Array]:
    """The slope of the cost of change just below y, and just above it."""
    below = np.where(y <= market.previous, -market.per_decrease, market.per_increase)
    above = np.where(y >= market.previous, market.per_increase, -market.per_decrease)
    return below, above


def _balance(followers: Followers, y: Array, gradients: list[Array]) -> Balance:
    """Least squares over the gradients' weights w, the multipliers μ and the subgradients s:

    min ‖Σ w·gradient - Ξᵀμ - s‖  with  w ≥ 0,  Σ w = 1,  μ ≥ 0,  least ≤ s ≤ most
    """
    from scipy.optimize import lsq_linear

    market = followers.own.market
    scale = np.broadcast_to(followers.price_scale, y.shape).ravel()
    below, above = change_cost_slopes(market, y)
    least = np.where(y == market.floor, -np.inf, below).ravel()
    most = np.where(y == market.capacity, np.inf, above).ravel()
    pinned = least < most  # on a kink or a bound; elsewhere s is known
    known = np.where(pinned, 0, most)

    # A column for each distinct gradient, each binding constraint and each pinned output.
    net = (np.reshape(gradients, (-1, y.size)) - known) / scale
    margins = np.array(sorted(set(map(tuple, net.tolist()))))
    binding = slack_of(followers, y)[1]
    rows = followers.rows[binding.ravel()] / scale
    lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
    columns = np.vstack([margins, -rows / lengths[:, None], -np.eye(y.size)[pinned]]).T
    is_weight = np.arange(columns.shape[1]) < len(margins)
    not_negative = len(margins) + len(rows)
    lower = np.concatenate([np.zeros(not_negative), (least / scale)[pinned]])
    upper = np.concatenate([np.full(not_negative, np.inf), (most / scale)[pinned]])

    # The last row makes the weights add up to 1.
    matrix = np.vstack([columns, 10 * is_weight])
    target = np.append(np.zeros(y.size), 10.0)
    found = lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-15).x
    found[is_weight] /= found[is_weight].sum()

    ascent = columns @ found
    residual = float(np.abs(ascent).max())
    stays_pinned = ((lower < found) & (found < upper))[not_negative:]
    ascent[np.flatnonzero(pinned)[stays_pinned]] = 0.0
    margin = found[is_weight] @ margins * scale + known
    return Balance(residual, ascent.reshape(y.shape), margin.reshape(y.shape))


def _longest_step(followers: Followers, y: Array, move: Array) -> float:
    """How far `move` goes before the leader's next kink, bound or limit; at most 1."""
    market = followers.own.market
    slack, binding = slack_of(followers, y)
    with np.errstate(all="ignore"):
        lengths = [(point - y) / move for point in (market.previous, market.floor, market.capacity)]
        lengths.append((slack / np.einsum("ipm,im->ip", market.use, move))[~binding])
    return min(np.min(each[each > 0], initial=1.0) for each in lengths)


def _step(followers: Followers, start: Outcome, ascent: Array, seen: list[Outcome]) -> Outcome:
    """Follow `ascent` until profit stops rising, or to the leader's next kink, bound or limit."""
    from scipy.optimize import brentq

    y = start.y
    move = ascent / followers.price_scale
    if not move.any():
        return start
    move = move / np.abs(move / followers.quantity_scale).max()
    longest = _longest_step(followers, y, move)
    tried = {0.0: start}
    side = y + longest / 2 * move

    def slope(length: float) -> float:
        if length not in tried:
            tried[length] = followers(snapped(followers, y + length * move))
            seen.append(tried[length])
        return followers.slope(tried[length], move, side) if tried[length].answer else -1.0

    low = 0.0
    high = min(RADIUS / 2, longest)
    while slope(high) > 0 and high < longest:
        low = high
        high = min(8 * high, longest)
    if slope(high) <= 0 < slope(low):
        high = brentq(slope, low, high, xtol=1e-4 * RADIUS, disp=False)
    elif slope(high) <= 0:
        return start
    noise = NOISE * followers.revenue_scale
    top = max(tried.values(), key=lambda at: at.profit)
    return tried[high] if tried[high].profit >= top.profit - noise else top
