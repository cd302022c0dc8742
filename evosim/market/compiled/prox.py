"""One firm's exact prox, by an active-set method on its dual.

The firm minimises ½(y - x)·G(y - x) + f·y + its cost of change, within its bounds and Ξy ≤ ζ.
That is the paper's equation (28), with y = x + u. Given the multipliers μ, each output is a soft
threshold and a clip, so the dual is concave and piecewise quadratic. Newton steps on the binding
rows, each with an exact line search, end on the right piece after finitely many changes, and the
factor follows those changes by updates.
"""

import math

from numpy.typing import NDArray

from evosim.jit import small
from evosim.jit.lanes import ZERO, lanes, positions
from evosim.market.compiled.dense_algebra import (
    add_outer,
    append_row,
    backward,
    delete_row,
    forward,
    less_rows,
    loads,
    row_gap,
)
from evosim.market.compiled.outputs import Outputs, reach_of, slide, step_length
from evosim.market.compiled.workspace import BINDING, COLUMN, DIRECTION, FACTORED, LOAD, PUSH, REACH
from evosim.vi.problem import Array

TIGHT = 1e-14  # a row holds with equality to this share of its terms' size
NONE = -1  # in place of a row
LISTED = -1  # the entry of `candidates` that counts them


@small
def _most_violated(
    use: Array, limit: Array, y: Array, rows: NDArray, count: int, candidates: NDArray, load: Array
) -> int:
    """Pick the next row to bind, or NONE. Rows seen violated before are tried ahead of a scan."""
    for full_scan in range(2):
        listed = candidates[LISTED]
        if full_scan:  # list the rows that have a limit and do not bind yet
            for row in range(limit.size):
                load[row] = limit[row]
            for k in range(count):
                load[rows[k]] = math.inf
            listed = 0
            for row in range(limit.size):
                candidates[listed] = row
                listed += load[row] < math.inf
        loads(use, candidates, listed, y, load)
        worst = TIGHT
        chosen = NONE
        kept = 0
        for k in range(listed):
            row = candidates[k]
            if not load[k] <= limit[row]:
                gap, size = row_gap(use[row], y, limit[row])
                if gap > worst * size:
                    worst = gap / size
                    chosen = kept
                candidates[kept] = row
                kept += 1
        if chosen != NONE:
            row = candidates[chosen]
            candidates[chosen] = candidates[kept - 1]
            candidates[LISTED] = kept - 1
            return row
    candidates[LISTED] = 0
    return NONE


@small
def _all_tight(use: Array, limit: Array, y: Array, rows: NDArray, count: int) -> bool:
    for k in range(count):
        gap, size = row_gap(use[rows[k]], y, limit[rows[k]])
        if not abs(gap) <= TIGHT * size:
            return False
    return True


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
    """Factor the binding rows and put a direction for μ in scratch[DIRECTION].

    Return the dual's slope along it, 0 if all rows hold, and the longest step worth trying.
    """
    direction = scratch[DIRECTION]
    column = scratch[COLUMN]
    count = counts[BINDING]
    for k in range(counts[FACTORED], count):
        rank = counts[FACTORED]
        if append_row(factor, rank, use, rows, k, firm.inverse_curvature, column):
            counts[FACTORED] += 1
            continue
        excess, size = row_gap(use[rows[k]], firm.y, limit[rows[k]])
        for i in range(rank):
            gap, terms = row_gap(use[rows[i]], firm.y, limit[rows[i]])
            excess = excess - column[i] * gap
            size = size + abs(column[i]) * terms
        if abs(excess) > TIGHT * size:
            # The free outputs cannot meet this row too. Shift μ so as to leave their margins
            # unchanged, until a pinned output is freed or a multiplier reaches 0.
            sign = math.copysign(1.0, excess)
            for i in range(count):
                direction[i] = -sign * column[i] if i < rank else 0.0
            direction[k] = sign
            return abs(excess), math.inf
    rank = counts[FACTORED]
    if _all_tight(use, limit, firm.y, rows, rank):
        return 0.0, 0.0
    loads(use, rows, rank, firm.y, direction)
    for k in range(count):
        direction[k] = direction[k] - limit[rows[k]] if k < rank else 0.0
    gain = forward(factor, rank, direction)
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
    polish: bool,
) -> bool:
    """Adjust μ until `firm.y`, the response to it, solves equation (28); False if that fails.

    That is: minimise ½u·Gu + f·u + Σ β·|x + u - a|, within the bounds and Ξ(x + u) ≤ ζ. `use` is Ξ,
    (p, m). `limit`, `mu` and `rows` are (p,), and the other arrays are this firm's or this chunk's
    part of the workspace.

    On entry rows[:counts[BINDING]] are those with μ > 0. On exit they are the binding rows, the
    first counts[FACTORED] of them independent and factored. A full step that changes no piece meets
    them, but for rounding. With `polish`, that is measured and removed too.
    """
    size = firm.y.size
    push = scratch[PUSH]
    direction = scratch[DIRECTION]
    column = scratch[COLUMN]
    reach = scratch[REACH]
    load = scratch[LOAD]
    counts[FACTORED] = 0
    candidates[LISTED] = 0
    met = False
    plain_steps = 0  # full ones in a row that freed or pinned nothing
    for _ in range(100 + 20 * (size + limit.size)):
        gain = 0.0
        longest = 0.0
        if counts[BINDING] > 0 and not met:
            gain, longest = _ascent(firm, use, limit, rows, counts, factor, scratch)
        if longest == 0:  # the binding rows hold, so bind another or stop
            row = _most_violated(use, limit, firm.y, rows, counts[BINDING], candidates, load)
            if row == NONE:
                return True
            rows[counts[BINDING]] = row
            counts[BINDING] += 1
            met = False
            continue

        # How far to go along the direction.
        count = counts[BINDING]
        rank = counts[FACTORED]
        blocking = NONE  # the row whose price reaches 0 first
        for k in range(count):
            if direction[k] < 0 and mu[rows[k]] < -direction[k] * longest:
                longest = mu[rows[k]] / -direction[k]
                blocking = k
        for j in lanes(size):
            pushed = less_rows(ZERO, j, use, rows, count, direction)
            reach[j] = reach_of(firm, j, pushed)
            push[j] = pushed
        length = step_length(firm, push, reach, gain, longest, scratch)
        if not length < math.inf:
            return False  # the dual is unbounded: no output meets every row

        # Go there, and update the factor for each output freed or pinned and any row dropped.
        for k in range(count):
            mu[rows[k]] = max(0.0, mu[rows[k]] + length * direction[k])
        updates = 0
        for j in lanes(size):
            leaving = ~(reach[j] > length * (1 + 1e-9))
            for output in positions(j, slide(firm, j, length * push[j], leaving)):
                updates += 1
                for k in range(rank):
                    column[k] = use[rows[k], output]
                sign = 1.0 if firm.inverse_curvature[output] > 0 else -1.0
                weight = sign / firm.metric[output]
                # Past a few updates, factoring afresh is cheaper.
                rank = add_outer(factor, 0, rank, column, weight) if updates <= rank else 0
        if blocking != NONE and length == longest:
            mu[rows[blocking]] = 0.0
            if blocking < rank:
                rank = delete_row(factor, rank, blocking, column)
            for k in range(blocking, count - 1):
                rows[k] = rows[k + 1]
            counts[BINDING] -= 1
        plain_steps = plain_steps + 1 if updates == 0 and longest == 1 else 0
        # If a second such step was needed, updates have worn the factor.
        counts[FACTORED] = 0 if plain_steps == 2 else rank
        met = not polish and plain_steps == 1 and rank == count
    return False
