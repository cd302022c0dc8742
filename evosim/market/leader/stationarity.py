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
from evosim.vi.problem import Array

RADIUS = 1e-7  # relative to the market's total
TOLERANCE = 1e-6  # marginal profit over price; gradients are good to about 1e-8
AIM = 1e-9
TOUCHING = 1e-12


class Balance(NamedTuple):
    residual: float
    ascent: Array  # (s, m) as marginal profit over price
    margin: Array  # (s, m) the average of the gradients that its limits balance


def tidy(followers: Followers, y: Array) -> Array:
    """Make y feasible, and put it exactly on the kinks and bounds that it all but touches."""
    y = followers.nearest(y)
    near = TOUCHING * followers.unit
    if np.count_nonzero(np.abs(y - followers.marks) <= near):
        for mark in followers.marks:
            y = np.where(np.abs(y - mark) <= near, mark, y)
    return y


def confirm(followers: Followers, best: Outcome) -> tuple[Outcome, Balance]:
    seen = [best]
    followers.latest = best.answer
    for remaining in range(60 + 20 * best.y.size, -1, -1):
        seen = [at for at in seen if np.all(np.abs(at.y - best.y) <= RADIUS * followers.unit)]
        balance = _balance(followers, best.y, [at.gradient for at in seen if at.answer])
        patient = remaining > 55 + 20 * best.y.size
        if balance.residual <= (AIM if patient else TOLERANCE) or not remaining:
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
    previous = followers.industry.market.previous
    near = np.abs(best.y - previous[followers.firms]) <= RADIUS * followers.unit
    y = np.where(near, previous[followers.firms], best.y)
    if not (near.any() and best.answer and np.array_equal(tidy(followers, y), y)):
        return None
    followers.latest = None  # so that they start from last period's outputs
    resting = followers(y)
    if not abs(resting.profit - best.profit) <= 1e-9 * followers.unit @ followers.yardstick:
        return None
    balance = _balance(followers, y, [at.gradient for at in (resting, *seen) if at.answer])
    return (resting, balance) if balance.residual <= TOLERANCE else None


def slack_of(followers: Followers, y: Array) -> tuple[Array, np.ndarray]:
    """Each constraint's slack, and whether it binds."""
    market = followers.own.market
    slack = market.limit - np.einsum("ipm,im->ip", market.use, y)
    return slack, slack <= 10 * TOUCHING * (np.abs(market.use) @ followers.unit)


def _balance(followers: Followers, y: Array, gradients: list[Array]) -> Balance:
    """Least squares over the gradients' weights, the multipliers and the outputs' subgradients."""
    from scipy.optimize import lsq_linear

    market = followers.own.market
    scale = np.broadcast_to(followers.yardstick, y.shape).ravel()
    up = market.per_increase
    down = -market.per_decrease
    raising = np.where(y >= market.previous, up, down)
    least = np.where(y == market.floor, -np.inf, np.where(y <= market.previous, down, up)).ravel()
    most = np.where(y == market.capacity, np.inf, raising).ravel()
    pinned = least < most
    binding = slack_of(followers, y)[1]
    unpinned = (np.reshape(gradients, (-1, y.size)) - np.where(pinned, 0, most)) / scale
    margins = np.array(sorted(set(map(tuple, unpinned.tolist()))))
    rows = followers.rows[binding.ravel()] / scale
    lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
    forces = np.vstack([margins, -rows / lengths[:, None], -np.eye(y.size)[pinned]]).T
    is_weight = np.arange(forces.shape[1]) < len(margins)
    signed = len(margins) + len(rows)
    bounds = (
        np.concatenate([np.zeros(signed), (least / scale)[pinned]]),
        np.concatenate([np.full(signed, np.inf), (most / scale)[pinned]]),
    )
    # The last row makes the weights add up to 1.
    target = np.append(np.zeros(y.size), 10.0)
    found = lsq_linear(np.vstack([forces, 10 * is_weight]), target, bounds, "bvls", 1e-15).x
    found[is_weight] /= found[is_weight].sum()
    ascent = forces @ found
    residual = float(np.abs(ascent).max())
    inside = ((bounds[0] < found) & (found < bounds[1]))[signed:]
    ascent[np.flatnonzero(pinned)[inside]] = 0.0
    margin = found[is_weight] @ margins * scale + np.where(pinned, 0, most)
    return Balance(residual, ascent.reshape(y.shape), margin.reshape(y.shape))


def _step(followers: Followers, start: Outcome, ascent: Array, seen: list[Outcome]) -> Outcome:
    """Follow `ascent` until profit stops rising, or to the leader's next kink, bound or limit."""
    from scipy.optimize import brentq

    market = followers.own.market
    y = start.y
    move = ascent / followers.yardstick
    if not move.any():
        return start
    move = move / np.abs(move / followers.unit).max()
    slack, binding = slack_of(followers, y)
    with np.errstate(all="ignore"):
        marks = [(mark - y) / move for mark in (market.previous, market.floor, market.capacity)]
        marks.append((slack / np.einsum("ipm,im->ip", market.use, move))[~binding])
    longest = min(np.min(each[each > 0], initial=1.0) for each in marks)
    tried = {0.0: start}
    side = y + longest / 2 * move

    def slope(length: float) -> float:
        if length not in tried:
            tried[length] = followers(tidy(followers, y + length * move))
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
    noise = 1e-9 * followers.unit @ followers.yardstick
    top = max(tried.values(), key=lambda at: at.profit)
    return tried[high] if tried[high].profit >= top.profit - noise else top
