"""How one firm's outputs answer a push: each is a soft threshold and a clip.

A *push* is a change in marginal profit. Each output carries a `subgradient` of its own kink and
bounds, and moves by increments. Deriving it from the multipliers afresh would lose the digits of a
small firm, whose G can be tiny.
"""

import math
from typing import NamedTuple

from evosim.jit import small
from evosim.jit.lanes import (
    ZERO,
    Block,
    Lanes,
    anywhere,
    greater,
    greatest,
    lanes,
    lesser,
    summed,
    where,
)
from evosim.market.compiled.workspace import CLOSES, OPENS, RATES
from evosim.vi.problem import Array


class Outputs(NamedTuple):
    """Views of one firm's outputs, each (m,): five of data, the metric, and three of state."""

    kink: Array  # a
    up: Array  # β above it
    down: Array  # β below it
    floor: Array
    capacity: Array
    metric: Array  # G
    y: Array
    subgradient: Array
    inverse_curvature: Array  # 1/G if free, and 0 if pinned


@small
def response(
    firm: Outputs, j: Block, y: Lanes, subgradient: Lanes, push: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The outputs, subgradients and inverse curvatures after marginal profit rises by `push`.

    This solves the paper's equation (10) for outputs that no row links, with the cost of change
    (27): `subgradient` + `push` ∈ G·(new - y) + ∂q(new).
    """
    kink = firm.kink[j]
    up = firm.up[j]
    down = firm.down[j]
    metric = firm.metric[j]
    inverse = 1.0 / metric
    if_above = y + ((subgradient - up) + push) * inverse
    if_below = y + ((subgradient + down) + push) * inverse
    new = lesser(greater(kink, if_above), if_below)
    new = where(abs(new) <= 1e-14 * abs(y), 0.0, new)  # nothing but cancellation
    new = lesser(greater(new, firm.floor[j]), firm.capacity[j])
    free = (firm.floor[j] < new) & (new < firm.capacity[j]) & ((new != kink) | (up + down == 0.0))
    if_free = where(new > kink, up, -down)
    if_pinned = subgradient + push - metric * (new - y)
    return new, where(free, if_free, if_pinned), where(free, inverse, 0.0)


@small
def reach_of(firm: Outputs, j: Block, push: Lanes) -> Lanes:
    """How many times `push` each output can take before it is freed or pinned."""
    y = firm.y[j]
    kink = firm.kink[j]
    floor = firm.floor[j]
    capacity = firm.capacity[j]
    rising = push > 0.0
    ceiling = where((y < kink) & (kink < capacity), kink, capacity)
    ground = where((y > kink) & (kink > floor), kink, floor)
    travel = firm.metric[j] * (where(rising, ceiling, ground) - y)
    above = (y > kink) | (rising & (y == kink))
    hold = where(above, firm.up[j], -firm.down[j]) - firm.subgradient[j]
    stuck = (y == where(rising, capacity, floor)) | (push == 0.0)
    return where(stuck, math.inf, where(firm.inverse_curvature[j] > 0.0, travel, hold) / push)


@small
def step_length(
    firm: Outputs, push: Array, reach: Array, gain: float, longest: float, scratch: Array
) -> float:
    """Maximise the dual along a direction that pushes the outputs by length·`push`.

    The dual's slope starts at `gain`, and falls by push²/G while an output is free: over a span
    of lengths on either side of its kink. `push` and `reach`, from `reach_of`, are (m,).
    """
    size = firm.y.size
    opens = scratch[OPENS]
    closes = scratch[CLOSES]
    weights = scratch[RATES]
    steady = ZERO
    events = False
    for j in lanes(size):
        steady = steady + push[j] * push[j] * firm.inverse_curvature[j]
        events |= anywhere(j, reach[j] < longest)
    if not events:
        falling = summed(steady)
        return gain / falling if gain <= falling * longest else longest

    # The lengths at which each output's span opens and closes, below its kink and then above.
    for j in lanes(size):
        y = firm.y[j]
        metric = firm.metric[j]
        per_push = 1.0 / push[j]
        kink = lesser(greater(firm.kink[j], firm.floor[j]), firm.capacity[j])
        changing = reach[j] < longest
        lasting = where(firm.inverse_curvature[j] > 0.0, math.inf, 0.0)
        weights[j] = push[j] * push[j] / metric
        for side in range(2):
            low = kink if side else firm.floor[j]
            high = firm.capacity[j] if side else kink
            climb = (firm.up[j] if side else -firm.down[j]) - firm.subgradient[j]
            at_low = (climb + metric * (low - y)) * per_push
            at_high = (climb + metric * (high - y)) * per_push
            opens[side * size :][j] = where(changing, lesser(at_low, at_high), 0.0)
            unchanging = lasting if side else ZERO
            closes[side * size :][j] = where(changing, greater(at_low, at_high), unchanging)

    # Walk from one such length to the next, until the slope is used up.
    length = 0.0
    spent = 1e-9 * gain
    while length < longest:
        rates = ZERO
        soonest: Lanes = -longest  # negated, as lanes have `greatest` but no least
        for side in range(2):
            for j in lanes(size):
                start = opens[side * size :][j]
                end = closes[side * size :][j]
                ahead = (end > length) & (start < end)
                rates = rates + where(ahead & (start <= length), weights[j], 0.0)
                event = where(start > length, start, end)
                soonest = greater(soonest, where(ahead, -event, -longest))
        falling = summed(rates)
        until = -greatest(soonest)
        if falling > 0:
            if gain <= falling * (until - length):
                return length + gain / falling
            gain -= falling * (until - length)
            if gain <= spent:  # what is left is rounding, and may never be used up
                return until
        length = until
    return longest


@small
def slide(firm: Outputs, j: Block, push: Lanes, leaving: Lanes) -> Lanes:
    """Move the outputs by `push`, and return which of them it frees or pins.

    Only those `leaving` may change from one linear piece of q to another.
    """
    y = firm.y[j]
    subgradient = firm.subgradient[j]
    inverse = firm.inverse_curvature[j]
    was_free = inverse > 0.0
    new_y = y + push * inverse
    new_subgradient = where(was_free, subgradient, subgradient + push)
    if anywhere(j, leaving):
        left_y, left_subgradient, left_inverse = response(firm, j, y, subgradient, push)
        new_y = where(leaving, left_y, new_y)
        new_subgradient = where(leaving, left_subgradient, new_subgradient)
        inverse = where(leaving, left_inverse, inverse)
    firm.y[j] = new_y
    firm.subgradient[j] = new_subgradient
    firm.inverse_curvature[j] = inverse
    return (inverse > 0.0) ^ was_free
