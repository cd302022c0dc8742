"""The direction of a pivoting step, by dense elimination.

It is Newton's for the equations of the present piece: those of the free outputs and active limits.
"""

import math
from enum import Enum

from evosim.jit import helper, small
from evosim.market.small import tables as at
from evosim.market.small.check import odd_power
from evosim.market.small.tables import Tables

SHORT_MOVE = 1e-3  # relative to a rising cost; the tangent serves for anything shorter
_FOUND, _UNIT = range(-2, 0)  # the spare rows of `system`: each unknown's value, and its unit


class Rank(Enum):
    """What `solve_step` found of its equations."""

    REGULAR = 0
    DEPENDENT = 1  # some limits repeat others, or have no free output, but are met
    INCONSISTENT = 2  # one such is not met, and only a leap in its charge can put that right
    SINGULAR = 3  # the outputs are not determined


@helper
def find_slopes(t: Tables, least_slope: float) -> None:
    """Fill in CURVATURE and BY_TOTAL. A curved cost gives its secant over a long PUSH.

    A flat one gets `least_slope`, in units of its market's price over its size.
    """
    out = t.outputs
    markets = t.markets
    for v in range(out.shape[1]):
        j = t.labels[at.COMMODITY, v]
        x = out[at.X, v]
        now = out[at.RISING, v]
        scale = out[at.SCALE, v]
        delta = out[at.COST_ELASTICITY, v]
        push = out[at.PUSH, v]
        usual = markets[at.YARDSTICK, j] / markets[at.SIZE, j]
        if delta == 1 or scale == math.inf or not out[at.FREE, v]:
            slope = 1 / scale
        elif x == 0:  # where the tangent is flat or upright
            push = max(abs(push), 1e-14 * markets[at.YARDSTICK, j])
            slope = push / (scale * push**delta)
        elif abs(push) <= SHORT_MOVE * abs(now):
            slope = now / (delta * x)
        elif now + push < 0 <= out[at.FLOOR, v]:
            slope = now / x
        else:
            slope = push / (scale * odd_power(now + push, delta) - x)
        flattest = least_slope * usual
        out[at.CURVATURE, v] = min(slope, 1e100 * usual) if slope > flattest else flattest
        restraint = t.firms[at.CONDUCT, t.labels[at.FIRM, v]] * out[at.SOLD, v]
        by_total = markets[at.SLOPE, j] - restraint * markets[at.BEND, j]
        out[at.BY_TOTAL, v] = (1 - out[at.TAX_RATE, v]) * by_total


@helper
def solve_step(t: Tables, smallest_pivot: float, regularisation: float) -> Rank:
    """The MOVEs that raise free outputs' NET by their PUSH, and the STEPs that close active GAPs.

    The limits' equations go first, so that even a minute limit is met to its last digits. A pivot
    counts as 0 below `smallest_pivot` times its equation's largest entry. With `regularisation`, a
    limit yields by that share of its terms to a charge of the usual size.
    """
    active, size = _list_unknowns(t)
    _write_equations(t, active, size, smallest_pivot, regularisation)
    rank = _eliminate(t, active, size)
    if rank in (Rank.SINGULAR, Rank.INCONSISTENT):
        return rank
    return rank if _substitute(t, active, size) else Rank.SINGULAR


@small
def _list_unknowns(t: Tables) -> tuple[int, int]:
    """The active limits and then the free outputs. Returns how many limits, and how many in all."""
    out = t.outputs
    markets = t.markets
    limits = t.limits
    labels = t.labels
    unknown = labels[at.UNKNOWN]
    unit = t.system[_UNIT]
    size = 0
    for k in range(limits.shape[1]):
        limits[at.STEP, k] = 0.0
        if limits[at.ACTIVE, k]:
            pull = 0.0
            for v in range(out.shape[1]):
                pull = max(pull, abs(t.use[k, v]) / markets[at.YARDSTICK, labels[at.COMMODITY, v]])
            unknown[size] = k
            unit[size] = 1 / pull if pull > 0 else 1.0
            size += 1
    active = size
    for v in range(out.shape[1]):
        out[at.MOVE, v] = 0.0
        if out[at.FREE, v]:
            j = labels[at.COMMODITY, v]
            stiffness = out[at.CURVATURE, v] * markets[at.SIZE, j] / markets[at.YARDSTICK, j]
            unknown[size] = v
            unit[size] = markets[at.SIZE, j] / math.sqrt(1 + abs(stiffness))
            size += 1
    return active, size


@small
def _write_equations(
    t: Tables, active: int, size: int, smallest_pivot: float, regularisation: float
) -> None:
    """Column `size` is each equation's right side, and the next its least acceptable pivot."""
    out = t.outputs
    labels = t.labels
    system = t.system
    unknown = labels[at.UNKNOWN]
    unit = system[_UNIT]
    for e in range(size):
        v = unknown[e]
        largest = 0.0
        for c in range(size):
            w = unknown[c]
            entry = 0.0
            if (e < active) != (c < active):
                entry = t.use[v, w] if e < active else t.use[w, v]
            elif e >= active and labels[at.COMMODITY, v] == labels[at.COMMODITY, w]:
                entry = out[at.BY_TOTAL, v]
                if labels[at.SELLER, v] == labels[at.SELLER, w]:
                    entry += out[at.BY_SELLER, v] + (out[at.CURVATURE, v] if v == w else 0.0)
            system[e, c] = entry * unit[c]
            largest = max(largest, abs(system[e, c]))
        if e < active:
            system[e, e] = -regularisation * t.limits[at.TERMS, v]
            system[e, size] = t.limits[at.GAP, v]
        else:  # the terms of an entry may cancel, as where a monopolist's revenue is constant
            largest = max(largest, t.markets[at.SLOPE, labels[at.COMMODITY, v]] * unit[e])
            system[e, size] = out[at.PUSH, v]
        system[e, size + 1] = smallest_pivot * largest
        system[_FOUND, e] = 0.0


@small
def _eliminate(t: Tables, active: int, size: int) -> Rank:
    """Gauss's method, taking the equations in order and the largest entry of each as its pivot."""
    system = t.system
    rank = Rank.REGULAR
    for e in range(size):
        pivot = -1
        largest = system[e, size + 1]
        for c in range(size):
            if abs(system[e, c]) > largest:
                pivot = c
                largest = abs(system[e, c])
        if pivot < 0:
            if e >= active:
                return Rank.SINGULAR
            if abs(system[e, size]) > 1e-12 * t.limits[at.TERMS, t.labels[at.UNKNOWN, e]]:
                return Rank.INCONSISTENT
            # This limit says nothing new, so its charge stays as it is.
            for c in range(size + 1):
                system[e, c] = 0.0
            rank = Rank.DEPENDENT
            pivot = e
            system[e, e] = 1.0
        t.labels[at.PIVOT, e] = pivot
        for later in range(e + 1, size):
            if system[later, pivot]:
                times = system[later, pivot] / system[e, pivot]
                for c in range(size + 1):
                    system[later, c] -= times * system[e, c]
                system[later, pivot] = 0.0
    return rank


@small
def _substitute(t: Tables, active: int, size: int) -> bool:
    """Fill in the STEPs and MOVEs, from the last equation back; False if one is not finite."""
    system = t.system
    unknown = t.labels[at.UNKNOWN]
    unit = system[_UNIT]
    found = system[_FOUND]
    for e in range(size - 1, -1, -1):
        rest = system[e, size]
        pivot = t.labels[at.PIVOT, e]
        for c in range(size):
            rest -= system[e, c] * found[c]
        found[pivot] = rest / system[e, pivot]
        change = found[pivot] * unit[pivot]
        if not abs(change) < math.inf:
            return False
        if pivot < active:
            t.limits[at.STEP, unknown[pivot]] = change
        else:
            t.outputs[at.MOVE, unknown[pivot]] = change
    return True
