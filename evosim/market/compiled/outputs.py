"""How one firm's outputs answer a push: each is a soft threshold and a clip.

Each output carries a `subgradient` of its own kink and bounds, and moves by increments. Deriving
it from the multipliers afresh would lose the digits of a small firm, whose G can be tiny.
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
from evosim.vi.problem import Array


class Outputs(NamedTuple):
    """Views of one firm's outputs: five arrays of data, the metric, and three of state."""

    kink: Array
    up: Array
    down: Array
    floor: Array
    capacity: Array
    metric: Array
    y: Array
    subgradient: Array
    mobility: Array


@small
def response(firm: Outputs, j: Block, y: Lanes, held: Lanes, push: Lanes) -> tuple[Lanes, ...]:
    """The outputs, subgradients and mobilities that follow as marginal profit rises by `push`."""
    kink = firm.kink[j]
    up = firm.up[j]
    down = firm.down[j]
    metric = firm.metric[j]
    give = 1.0 / metric
    new = lesser(greater(kink, y + ((held - up) + push) * give), y + ((held + down) + push) * give)
    new = where(abs(new) <= 1e-14 * abs(y), 0.0, new)  # nothing but cancellation
    new = lesser(greater(new, firm.floor[j]), firm.capacity[j])
    free = (firm.floor[j] < new) & (new < firm.capacity[j]) & ((new != kink) | (up + down == 0.0))
    held = where(free, where(new > kink, up, -down), held + push - metric * (new - y))
    return new, held, where(free, give, 0.0)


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
    return where(stuck, math.inf, where(firm.mobility[j] > 0.0, travel, hold) / push)


@small
def step_length(
    firm: Outputs, push: Array, reach: Array, gain: float, longest: float, scratch: Array
) -> float:
    """Maximise the dual along a direction that pushes the outputs by length·`push`.

    The dual's slope starts at `gain`, and falls by push²/G while an output is free: over a span
    of lengths on either side of its kink.
    """
    size = firm.y.size
    opens = scratch[9]
    closes = scratch[10]
    weights = scratch[11]
    steady = ZERO
    events = False
    for j in lanes(size):
        steady = steady + push[j] * push[j] * firm.mobility[j]
        events |= anywhere(j, reach[j] < longest)
    if not events:
        falling = summed(steady)
        return gain / falling if gain <= falling * longest else longest
    for j in lanes(size):
        y = firm.y[j]
        metric = firm.metric[j]
        per_push = 1.0 / push[j]
        kink = lesser(greater(firm.kink[j], firm.floor[j]), firm.capacity[j])
        changing = reach[j] < longest
        lasting = where(firm.mobility[j] > 0.0, math.inf, 0.0)
        weights[j] = push[j] * push[j] / metric
        for side in range(2):
            low, high = (kink, firm.capacity[j]) if side else (firm.floor[j], kink)
            climb = (firm.up[j] if side else -firm.down[j]) - firm.subgradient[j]
            a = (climb + metric * (low - y)) * per_push
            b = (climb + metric * (high - y)) * per_push
            opens[side * size :][j] = where(changing, lesser(a, b), 0.0)
            closes[side * size :][j] = where(changing, greater(a, b), lasting if side else ZERO)
    length = 0.0
    spent = 1e-9 * gain
    while length < longest:
        rates = ZERO
        soonest: Lanes = -longest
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
    """Move the outputs, of which only those `leaving` may change piece. Return those that were
    freed or pinned.
    """
    y = firm.y[j]
    held = firm.subgradient[j]
    mobility = firm.mobility[j]
    was_free = mobility > 0.0
    new = y + push * mobility, where(was_free, held, held + push), mobility
    if anywhere(j, leaving):
        a, b, c = response(firm, j, y, held, push)
        new = where(leaving, a, new[0]), where(leaving, b, new[1]), where(leaving, c, new[2])
    firm.y[j], firm.subgradient[j], firm.mobility[j] = new
    return (new[2] > 0.0) ^ was_free
