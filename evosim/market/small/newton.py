"""The Newton step for the free outputs and the active limits' charges, by dense elimination."""

import math

from evosim.jit import helper
from evosim.market.small import tables as at
from evosim.market.small.check import odd_power
from evosim.market.small.tables import Tables

# What `solve_step` found. DEPENDENT limits repeat others, or have no free output. If one of those
# is also off, it is STRANDED: only a leap in its charge can put that right.
REGULAR, DEPENDENT, STRANDED, SINGULAR = range(4)
SHORT_MOVE = 1e-3  # relative to a rising cost; the tangent serves for anything shorter


@helper
def find_slopes(t: Tables, lent: float) -> None:
    """∇f. Flat costs are `lent` a slope, and curved ones give their secant over a long PUSH."""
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
        out[at.CURVATURE, v] = min(slope, 1e100 * usual) if slope > lent * usual else lent * usual
        restraint = t.firms[at.CONDUCT, t.labels[at.FIRM, v]] * out[at.SOLD, v]
        by_total = markets[at.SLOPE, j] - restraint * markets[at.BEND, j]
        out[at.BY_TOTAL, v] = (1 - out[at.TAX_RATE, v]) * by_total


@helper
def solve_step(t: Tables, smallest: float, give: float) -> int:
    """The MOVEs that raise free outputs' NET by their PUSH, and the STEPs that close active GAPs.

    The limits' equations go first, so that even a minute limit is met to its last digits. A pivot
    counts as 0 below `smallest` times its equation's largest entry. Limits `give` way by that share
    of their terms for a charge of the usual size.
    """
    out = t.outputs
    markets = t.markets
    limits = t.limits
    labels = t.labels
    system = t.system
    unknown = labels[at.UNKNOWN]
    unit = system[-1]
    found = system[-2]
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
            unknown[size], unit[size] = v, markets[at.SIZE, j] / math.sqrt(1 + abs(stiffness))
            size += 1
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
            system[e, e] = -give * limits[at.TERMS, v]
        else:  # the terms of an entry may cancel, as where a monopolist's revenue is constant
            largest = max(largest, markets[at.SLOPE, labels[at.COMMODITY, v]] * unit[e])
        system[e, size] = limits[at.GAP, v] if e < active else out[at.PUSH, v]
        system[e, size + 1] = smallest * largest
        found[e] = 0.0

    status = REGULAR
    for e in range(size):
        pivot = -1
        largest = system[e, size + 1]
        for c in range(size):
            if abs(system[e, c]) > largest:
                pivot = c
                largest = abs(system[e, c])
        if pivot < 0:
            if e >= active:
                return SINGULAR
            if abs(system[e, size]) > 1e-12 * limits[at.TERMS, unknown[e]]:
                return STRANDED
            for c in range(size + 1):
                system[e, c] = 0.0
            status = DEPENDENT
            pivot = e
            system[e, e] = 1.0
        labels[at.PIVOT, e] = pivot
        for later in range(e + 1, size):
            if system[later, pivot]:
                times = system[later, pivot] / system[e, pivot]
                for c in range(size + 1):
                    system[later, c] -= times * system[e, c]
                system[later, pivot] = 0.0

    for e in range(size - 1, -1, -1):
        rest = system[e, size]
        pivot = labels[at.PIVOT, e]
        for c in range(size):
            rest -= system[e, c] * found[c]
        found[pivot] = rest / system[e, pivot]
        if not abs(found[pivot] * unit[pivot]) < math.inf:
            return SINGULAR
        if pivot < active:
            limits[at.STEP, unknown[pivot]] = found[pivot] * unit[pivot]
        else:
            out[at.MOVE, unknown[pivot]] = found[pivot] * unit[pivot]
    return status
