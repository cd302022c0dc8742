"""One firm's exact prox, by an active-set method on its dual.

The firm minimises ½(y - x)·G(y - x) + f·y + its cost of change, within its bounds and Ξy ≤ ζ.
Given the multipliers μ, each output is a soft threshold and a clip, so the dual is concave and
piecewise quadratic. Newton steps on the binding rows, each with an exact line search, end on the
right piece after finitely many changes, and the Cholesky factor follows those changes by updates.

Each output carries a `subgradient` of its own kink and bounds, and moves by increments. Deriving
it from μ afresh would lose the digits of a small firm, whose G can be tiny.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from evosim.jit import small
from evosim.market.compiled.dense_algebra import (
    add_multiple,
    add_outer,
    append_row,
    backward,
    delete_row,
    dot,
    forward,
    row_gap,
)
from evosim.vi.problem import Array

TIGHT = 1e-14  # a row holds with equality to this share of its terms' size
FAILED = -1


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
def respond(firm: Outputs, j: int, push: float) -> bool:
    """Move output j as its marginal profit rises by `push`; True if it was freed or pinned."""
    y, held, kink, give = firm.y[j], firm.subgradient[j], firm.kink[j], 1 / firm.metric[j]
    above = y + ((held - firm.up[j]) + push) * give
    below = y + ((held + firm.down[j]) + push) * give
    new = min(max(kink, above), below)
    if abs(new) <= 1e-14 * abs(y):  # nothing but cancellation
        new = 0.0
    new = min(max(new, firm.floor[j]), firm.capacity[j])
    free = firm.floor[j] < new < firm.capacity[j]
    free = free and (new != kink or firm.up[j] + firm.down[j] == 0)
    changed = free != (firm.mobility[j] > 0)
    firm.y[j], firm.mobility[j] = new, give if free else 0.0
    if free:
        firm.subgradient[j] = firm.up[j] if new > kink else -firm.down[j]
    else:
        firm.subgradient[j] = held + push - firm.metric[j] * (new - y)
    return changed


@small
def _measure_reach(firm: Outputs, push: Array, reach: Array) -> None:
    """How many times `push` each output can take before it is freed or pinned. No branches."""
    for j in range(push.size):
        y, kink, floor, capacity = firm.y[j], firm.kink[j], firm.floor[j], firm.capacity[j]
        up, down, rising = firm.up[j], -firm.down[j], push[j] > 0
        ceiling = kink if (y < kink) & (kink < capacity) else capacity
        ground = kink if (y > kink) & (kink > floor) else floor
        travel = firm.metric[j] * ((ceiling if rising else ground) - y)
        hold = (up if (y > kink) | (rising & (y == kink)) else down) - firm.subgradient[j]
        stuck = (rising & (y == capacity)) | (~rising & (y == floor)) | (push[j] == 0)
        room = travel if firm.mobility[j] > 0 else hold
        reach[j] = math.inf if stuck else room / push[j]


@small
def _step_length(
    firm: Outputs, push: Array, reach: Array, gain: float, longest: float, scratch: Array
) -> float:
    """Maximise the dual along a direction that pushes the outputs by length·`push`.

    The dual's slope starts at `gain`, and falls by push²/G while an output is free.
    """
    opens, closes, weights = scratch[9], scratch[10], scratch[11]
    steady, spans = 0.0, 0
    for j in range(push.size):
        if reach[j] >= longest:
            steady += push[j] * push[j] * firm.mobility[j]
            continue
        y, metric, per_push = firm.y[j], firm.metric[j], 1 / push[j]
        kink = min(max(firm.kink[j], firm.floor[j]), firm.capacity[j])
        for side in range(2):
            low, high = (kink, firm.capacity[j]) if side else (firm.floor[j], kink)
            climb = (firm.up[j] if side else -firm.down[j]) - firm.subgradient[j]
            a = (climb + metric * (low - y)) * per_push
            b = (climb + metric * (high - y)) * per_push
            enters, leaves = min(a, b), max(a, b)
            if leaves <= 0 or enters >= longest or low == high:
                continue
            weight = push[j] * push[j] / metric
            if enters <= 0 and leaves >= longest:
                steady += weight
            else:
                opens[spans], closes[spans], weights[spans] = enters, leaves, weight
                spans += 1
    length, spent = 0.0, 1e-9 * gain
    while length < longest:
        falling, until = steady, longest
        for k in range(spans):
            if opens[k] > length:
                until = min(until, opens[k])
            elif closes[k] > length:
                until = min(until, closes[k])
                falling += weights[k]
        if falling > 0:
            if gain <= falling * (until - length):
                return length + gain / falling
            gain -= falling * (until - length)
            if gain <= spent:  # what is left is rounding, and may never be used up
                return until
        length = until
    return longest


@small
def _most_violated(
    use: Array, limit: Array, y: Array, rows: NDArray, count: int, candidates: NDArray
) -> int:
    """Pick the next row to bind, or -1. Rows seen violated before are tried ahead of a full scan.

    The last entry of `candidates` counts them.
    """
    for full_scan in range(2):
        worst, chosen, kept = TIGHT, -1, 0
        for k in range(limit.size if full_scan else candidates[-1]):
            row = k if full_scan else candidates[k]
            if limit[row] == math.inf or dot(use[row], y) <= limit[row]:
                continue
            binding = False
            for i in range(count):
                binding |= rows[i] == row
            if binding:
                continue
            candidates[kept] = row
            kept += 1
            gap, size = row_gap(use[row], y, limit[row])
            if gap > worst * size:
                worst, chosen = gap / size, row
        candidates[-1] = kept
        if chosen >= 0:
            return chosen
    return -1


@small
def _ascent(
    firm: Outputs,
    use: Array,
    limit: Array,
    rows: NDArray,
    counts: NDArray,
    factor: Array,
    scratch: Array,
) -> tuple[float, float]:
    """Factor the binding rows and put a direction for μ in scratch[2].

    Return the dual's slope along it, 0 if all rows hold, and the longest step worth trying.
    """
    direction, gaps, sizes, column = scratch[2], scratch[3], scratch[4], scratch[5]
    count, settled = counts[0], True
    for k in range(count):
        row = rows[k]
        gaps[row], sizes[row] = row_gap(use[row], firm.y, limit[row])
        direction[k] = 0.0
    for k in range(counts[1], count):
        rank = counts[1]
        if append_row(factor, rank, use, rows, k, firm.mobility, column, scratch[6]):
            counts[1] += 1
            continue
        excess, size = gaps[rows[k]], sizes[rows[k]]
        for i in range(rank):
            excess -= column[i] * gaps[rows[i]]
            size += abs(column[i]) * sizes[rows[i]]
        if abs(excess) > TIGHT * size:
            # The free outputs cannot meet this row too. Shift μ in a way they do not feel,
            # until a pinned output comes loose or a multiplier reaches 0.
            direction[k] = math.copysign(1.0, excess)
            for i in range(rank):
                direction[i] = -direction[k] * column[i]
            return abs(excess), math.inf
    rank = counts[1]
    for k in range(rank):
        direction[k] = gaps[rows[k]]
        settled = settled and abs(direction[k]) <= TIGHT * sizes[rows[k]]
    if settled:
        return 0.0, 0.0
    forward(factor, rank, direction)
    gain = dot(direction[:rank], direction[:rank])
    backward(factor, rank, direction)
    return gain, 1.0


@small
def meet_constraints(
    firm: Outputs,
    use: Array,
    limit: Array,
    mu: Array,
    rows: NDArray,
    counts: NDArray,
    factor: Array,
    scratch: Array,
    candidates: NDArray,
) -> bool:
    """Adjust μ until `firm.y`, the response to it, is the prox; False if that fails.

    On entry rows[:counts[0]] are those with μ > 0. On exit they are the binding rows, the first
    counts[1] of them independent and factored.
    """
    size = firm.y.size
    push, direction, column, reach = scratch[1, :size], scratch[2], scratch[5], scratch[7]
    counts[1] = candidates[-1] = 0
    for _ in range(100 + 20 * (size + limit.size)):
        gain, longest = 0.0, 0.0
        if counts[0] > 0:
            gain, longest = _ascent(firm, use, limit, rows, counts, factor, scratch)
        if longest == 0:
            row = _most_violated(use, limit, firm.y, rows, counts[0], candidates)
            if row < 0:
                return True
            rows[counts[0]] = row
            counts[0] += 1
            continue

        count, rank, blocking = counts[0], counts[1], -1
        for j in range(size):
            push[j] = 0.0
        for k in range(count):
            add_multiple(push, -direction[k], use[rows[k]])
            if direction[k] < 0 and mu[rows[k]] < -direction[k] * longest:
                longest, blocking = mu[rows[k]] / -direction[k], k
        _measure_reach(firm, push, reach)
        length = _step_length(firm, push, reach, gain, longest, scratch)
        if not length < math.inf:
            return False  # the dual is unbounded: no output meets every row

        for k in range(count):
            mu[rows[k]] = max(0.0, mu[rows[k]] + length * direction[k])
        updates, beyond = 0, length * (1 + 1e-9)
        for j in range(size):  # the outputs that stay on their piece
            slide = length * push[j] if reach[j] > beyond else 0.0
            firm.y[j] += slide * firm.mobility[j]
            firm.subgradient[j] += 0.0 if firm.mobility[j] > 0 else slide
        for j in range(size):
            if not reach[j] > beyond and respond(firm, j, length * push[j]) and rank > 0:
                updates += 1
                root = 1 / math.sqrt(firm.metric[j])
                for k in range(rank):
                    column[k] = use[rows[k], j] * root
                sign = 1.0 if firm.mobility[j] > 0 else -1.0
                # Past a few updates, factoring afresh is cheaper.
                rank = add_outer(factor, 0, rank, column, sign) if 10 * updates <= size else 0
        if blocking >= 0 and length == longest:
            mu[rows[blocking]] = 0.0
            if blocking < rank:
                rank = delete_row(factor, rank, blocking, column)
            for k in range(blocking, count - 1):
                rows[k] = rows[k + 1]
            counts[0] -= 1
        counts[1] = rank
    return False
