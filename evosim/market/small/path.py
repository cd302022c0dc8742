"""A pivoting method: steps that each stop at the first kink, bound or limit in their way.

A *piece* is a choice of free outputs and active limits. Each step heads for the solution of the
present piece's equations, linearised. Whatever blocks it changes sides, which is a pivot. A step
that nothing blocks keeps its piece. Neither kind is the paper's step, which takes its piece from
the approximation step, so both count as pivoting steps.

All errors shrink in proportion along such a path, so it does not cycle among merit orders as full
steps do. Where several things block a step at once, the first changes sides, which is Murty's rule.
"""

import math

from evosim.jit import helper, kernel
from evosim.market.small import tables as at
from evosim.market.small.check import evaluate, residual, subgradients
from evosim.market.small.newton import Rank, find_slopes, solve_step
from evosim.market.small.tables import Tables
from evosim.vi.problem import Array

KEPT_SHARE = 0.2  # of a total under isoelastic demand, in one step
LEAST_SLOPE = 1e-9  # for an output with flat costs, relative to its market
REGULARISATION = 1e-12  # so that an inconsistent limit's charge leaps, until that frees some output
NOISE = 1e-14  # relative to a price, an output or a limit's terms
NOTHING = -1  # in place of what blocks a step


@kernel
def settle(t: Tables, tolerance: float, most_steps: int) -> tuple[bool, int, float]:
    """Move X and CHARGE until they pass the check. Return whether they do, the steps and the error.

    The steps of a search that is given up are not counted.
    """
    _begin(t)
    for steps in range(most_steps + 1):
        if not evaluate(t):
            break
        if steps == 0:
            _choose_pieces(t)
        error = residual(t)
        if error <= tolerance:
            return True, steps, error
        _measure_errors(t)
        find_slopes(t, LEAST_SLOPE)
        rank = solve_step(t, 1e-13, 0.0)
        leaping = rank == Rank.INCONSISTENT
        if leaping:
            rank = solve_step(t, 0.0, REGULARISATION)
        if rank in (Rank.SINGULAR, Rank.INCONSISTENT):
            break
        length, blocker = _longest_step(t)
        if leaping and length == 1:  # no charge would meet that limit
            break
        _advance(t, length, blocker)
    return False, 0, math.inf


@helper
def _begin(t: Tables) -> None:
    """Name the sellers, and bring the guess within bounds and to where each price is defined."""
    out = t.outputs
    firms = t.firms
    commodities = t.markets.shape[1]
    for j in range(commodities):
        total = 0.0
        for i in range(firms.shape[1]):
            v = i * commodities + j
            first = 0 if firms[at.CONDUCT, i] else i  # a price taker sells on its own
            while first < i and firms[at.OWNER, first] != firms[at.OWNER, i]:
                first += 1
            t.labels[at.SELLER, v] = first * commodities + j
            out[at.X, v] = min(max(out[at.X, v], out[at.FLOOR, v]), out[at.CAPACITY, v])
            total += out[at.X, v]
        if not (total > 0 or t.markets[at.LINEAR, j]):
            share = t.markets[at.QUANTITY, j] / firms.shape[1]
            for v in range(j, out.shape[1], commodities):
                out[at.X, v] = min(max(share, out[at.FLOOR, v]), out[at.CAPACITY, v])
    for k in range(t.limits.shape[1]):
        if not (t.limits[at.CHARGE, k] > 0 and t.limits[at.LIMIT, k] < math.inf):
            t.limits[at.CHARGE, k] = 0.0


@helper
def _release(out: Array, v: int, rising: bool) -> None:
    """Free an output, on the piece above it or on that below."""
    x = out[at.X, v]
    kink = out[at.PREVIOUS, v]
    low = out[at.FLOOR, v]
    high = out[at.CAPACITY, v]
    above = x > kink or (x == kink and rising)
    if out[at.UP, v] + out[at.DOWN, v] > 0:
        if above:
            low = max(low, kink)
        else:
            high = min(high, kink)
    out[at.FREE, v] = 1.0
    out[at.LOW, v] = low
    out[at.HIGH, v] = high
    out[at.SUBGRADIENT, v] = out[at.UP, v] if above else -out[at.DOWN, v]


@helper
def _choose_pieces(t: Tables) -> None:
    """An output that is all but ready to move, as it is if it moved last period, starts free."""
    out = t.outputs
    limits = t.limits
    for v in range(out.shape[1]):
        least, most = subgradients(out, v, 0.0)
        margin = -out[at.NET, v]
        near = 1e-9 * t.markets[at.YARDSTICK, t.labels[at.COMMODITY, v]]
        out[at.FREE, v] = 0.0
        out[at.SUBGRADIENT, v] = margin
        out[at.LOW, v] = least
        out[at.HIGH, v] = most
        if not least + near < margin < most - near:
            _release(out, v, margin >= most - near)
    for k in range(limits.shape[1]):
        room = limits[at.LIMIT, k] - limits[at.USAGE, k]
        active = limits[at.CHARGE, k] > 0 or room < 0
        limits[at.ACTIVE, k] = active
        limits[at.SLACK, k] = 0.0 if active else room


@helper
def _measure_errors(t: Tables) -> None:
    """Fill in PUSH and GAP, which the next step is to remove."""
    out = t.outputs
    limits = t.limits
    for v in range(out.shape[1]):
        out[at.PUSH, v] = -out[at.NET, v] - out[at.SUBGRADIENT, v]
    for k in range(limits.shape[1]):
        limits[at.GAP, k] = 0.0
        if limits[at.LIMIT, k] < math.inf:
            gap = limits[at.LIMIT, k] - limits[at.USAGE, k] - limits[at.SLACK, k]
            limits[at.GAP, k] = gap if abs(gap) > 1e-15 * limits[at.TERMS, k] else 0.0


@helper
def _longest_step(t: Tables) -> tuple[float, int]:
    """Extend the step to subgradients and slacks. Return how much of it fits, and what blocks it.

    That is an output's number, or a limit's counted on from the outputs, or NOTHING.
    """
    out = t.outputs
    markets = t.markets
    limits = t.limits
    labels = t.labels
    count = out.shape[1]
    commodities = markets.shape[1]
    length = 1.0
    blocker = NOTHING
    for j in range(commodities):
        fall = 0.0
        for v in range(j, count, commodities):
            fall -= out[at.MOVE, v]
        if not markets[at.LINEAR, j] and length * fall > (1 - KEPT_SHARE) * markets[at.SIZE, j]:
            length = (1 - KEPT_SHARE) * markets[at.SIZE, j] / fall
    for v in range(count):
        j = labels[at.COMMODITY, v]
        place = out[at.X, v]
        noise = 0.0
        if not out[at.FREE, v]:
            move = out[at.PUSH, v]
            for w in range(j, count, commodities):
                if out[at.FREE, w]:
                    own = out[at.BY_SELLER, v] * (labels[at.SELLER, w] == labels[at.SELLER, v])
                    move -= (out[at.BY_TOTAL, v] + own) * out[at.MOVE, w]
            for k in range(limits.shape[1]):
                move -= t.use[k, v] * limits[at.STEP, k]
            out[at.MOVE, v] = move
            place = out[at.SUBGRADIENT, v]
            noise = NOISE * markets[at.YARDSTICK, j]
        room = out[at.HIGH, v] - place if out[at.MOVE, v] > 0 else place - out[at.LOW, v]
        if length * abs(out[at.MOVE, v]) > room + noise:
            length = room / abs(out[at.MOVE, v])
            blocker = v
    for k in range(limits.shape[1]):
        room = limits[at.CHARGE, k]
        noise = 0.0
        if not limits[at.ACTIVE, k]:
            limits[at.STEP, k] = limits[at.GAP, k]
            for v in range(count):
                if out[at.FREE, v]:
                    limits[at.STEP, k] -= t.use[k, v] * out[at.MOVE, v]
            room = limits[at.SLACK, k]
            noise = NOISE * limits[at.TERMS, k]
        if -length * limits[at.STEP, k] > room + noise:
            length = room / -limits[at.STEP, k]
            blocker = count + k
    return length, blocker


@helper
def _advance(t: Tables, length: float, blocker: int) -> None:
    """Take `length` of the step, and let the `blocker` change sides."""
    out = t.outputs
    limits = t.limits
    for v in range(out.shape[1]):
        moving = at.X if out[at.FREE, v] else at.SUBGRADIENT
        old = out[moving, v]
        move = out[at.MOVE, v]
        low = out[at.LOW, v]
        high = out[at.HIGH, v]
        new = old + length * move
        near = 10 * NOISE * abs(old)
        if v == blocker:
            new = high if move > 0 else low
        elif new - low <= near or high - new <= near:
            new = low if new - low <= high - new else high
        out[moving, v] = new
        if v == blocker and moving == at.X:
            out[at.FREE, v] = 0.0
            out[at.LOW, v], out[at.HIGH, v] = subgradients(out, v, 0.0)
        elif v == blocker:
            _release(out, v, move > 0)
    for k in range(limits.shape[1]):
        moving = at.CHARGE if limits[at.ACTIVE, k] else at.SLACK
        new = limits[moving, k] + length * limits[at.STEP, k]
        limits[moving, k] = new if new > 0 else 0.0
        if out.shape[1] + k == blocker:
            limits[moving, k] = 0.0
            limits[at.ACTIVE, k] = 1 - limits[at.ACTIVE, k]
