"""Why a period has no equilibrium, where that can be shown.

Linear programs and the count of shares are proofs. The scan is one up to its grid: it would miss
two solutions between neighbouring totals.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np
import piqp
from scipy.optimize import OptimizeResult, linprog

from tests.judges import long_moves
from tests.judges.periods import Array, Period

INFEASIBLE = 2  # linprog's status
DWARFS = 1e4  # the scan holds the price to this many times the costs, so that they still register
BALANCED = 2e-8  # shares that add up to 1 this closely are a solution
GAIN = 1e-6  # that rules a solution out, relative to the owner's revenue


class _Unsolved(Exception):
    """A quadratic program failed, so the scan shows nothing."""


def disproof(period: Period) -> str | None:
    """The argument against any equilibrium, or None if there is none to give.

    If the previous outputs are not known, the argument holds whatever they are.
    """
    if _optimum(period, 0 * period.floor).status == INFEASIBLE:
        return "no feasible outputs"
    for j in np.flatnonzero(~period.linear).tolist():
        if _total_range(period, j)[1] <= 0:
            return "nothing can be made"
        if _grows_for_ever(period, j):
            return "unbounded profit"
        if _shares_fall_short(period, j):
            return "shares cannot add up"
    if not (period.per_increase.any() or period.per_decrease.any()):
        period = period.without_costs_of_change()
    if period.previous is None or len(period.linear) > 1 or np.isfinite(period.scale).any():
        return None
    try:
        gains = [long_moves.best_gain(period, x) for x in _solutions(period)]
    except _Unsolved:
        return None
    if not gains:
        return "no total clears the market"
    return "a long move from every solution" if min(gains) > GAIN else None


def _optimum(period: Period, costs: Array) -> OptimizeResult:
    rows = np.isfinite(period.limit)
    bounds = np.column_stack([period.floor.ravel(), period.capacity.ravel()])
    return linprog(costs.ravel(), period.use[rows], period.limit[rows], bounds=bounds)


def _total_range(period: Period, j: int) -> tuple[float, float]:
    ones = np.zeros_like(period.floor)
    ones[:, j] = 1
    least = _optimum(period, ones)
    most = _optimum(period, -ones)
    return least.fun if least.success else 0.0, -most.fun if most.success else np.inf


def _grows_for_ever(period: Period, j: int) -> bool:
    """Whether price takers can add output without limit and at no cost, at a price above 0."""
    able = (period.conduct == 0) & np.isinf(period.capacity[:, j]) & np.isinf(period.scale[:, j])
    if not able.any():
        return False
    use = period.use[np.isfinite(period.limit), j :: len(period.linear)][:, able]
    costs = (period.per_unit + period.per_increase)[able, j]
    ray = linprog(costs, use, np.zeros(len(use)), [np.ones(able.sum())], [1])
    return ray.success and ray.fun <= 0


def _shares_fall_short(period: Period, j: int) -> bool:
    """An owner's share is at most elasticity / conduct, and less if its output has a cost."""
    able = period.capacity[:, j] > 0
    saved = period.per_decrease * (1 if period.previous is None else period.previous > 0)
    cheapest = (period.per_unit - saved)[:, j]
    rewarded = (period.use[np.isfinite(period.limit), j :: len(period.linear)] < 0).any(axis=0)
    if (
        able & (rewarded | (cheapest < 0) | (period.floor[:, j] > 0) | (period.conduct == 0))
    ).any():
        return False
    owners = [firms[able[firms]] for firms in period.owners() if able[firms].any()]
    elasticity = Fraction(str(period.elasticity[j]))
    most = sum(elasticity / Fraction(str(period.conduct[firms[0]])) for firms in owners)
    return most < 1 or (most == 1 and any((cheapest[firms] > 0).all() for firms in owners))


def _solutions(period: Period) -> Iterator[Array]:
    """The outputs that meet the first-order conditions, for one commodity at constant costs."""
    least, most = _total_range(period, 0)
    most = min(most, 1e6 * period.quantity[0])
    usual = np.linspace(least, min(most, 3 * period.quantity[0]), 150)
    if period.linear[0] and (least <= 0 or most <= 0):
        idle = _supply(period, 1e-9 * period.quantity[0])
        if most <= 0 or idle.sum() <= 1e-9 * period.quantity[0]:
            yield 0 * idle
        if most <= 0:
            return
    least = max(least, 1e-9 * min(most, period.quantity[0]))
    totals = np.union1d(np.geomspace(least, most, 80), usual[usual > least])
    points = [(total, _supply(period, total)) for total in totals]
    yield from (x for total, x in points if abs(x.sum() / total - 1) <= BALANCED)
    for (low, below), (high, above) in pairwise(points):
        short = below.sum() < low
        if short == (above.sum() < high):
            continue
        while high - low > 1e-10 * high:
            x = _supply(period, middle := (low + high) / 2)
            if (x.sum() < middle) == short:
                low = middle
                below = x
            else:
                high = middle
                above = x
        # Price takers' supply jumps, and any mixture of its two sides is as good to them.
        first = below.sum() - low
        second = above.sum() - high
        yield below + (above - below) * first / (first - second)


def _supply(period: Period, total: float) -> Array:
    """The outputs that meet the first-order conditions at this total's price and slope.

    They minimise a convex quadratic in shares of the total, below and above the previous outputs.
    """
    assert period.previous is not None
    floor = period.floor[:, 0] / total
    top = np.minimum(period.capacity[:, 0] / total, 10)  # a share above 1 is too much already
    kink = np.clip(period.previous[:, 0] / total, floor, top)
    widths = np.concatenate([kink - floor, top - kink])
    costs = np.append(period.per_unit - period.per_decrease, period.per_unit + period.per_increase)
    if not (wide := widths > 1e-12).any():
        return period.floor
    price = period.price(total)[0]
    reference = period.reference_price[0]
    if period.linear[0]:
        fall = reference * total / period.quantity[0] / period.elasticity[0]
    else:
        price = min(price, DWARFS * max(np.abs(costs).max(), reference))
        fall = price / period.elasticity[0]
    firms = np.tile(np.arange(len(floor)), 2)[wide]
    kept = period.kept[:, 0]
    together = period.owner[:, None] == period.owner
    curvature = fall * (kept * period.conduct)[:, None] * together
    slopes = costs[wide] + (curvature @ floor - price * kept)[firms]
    money = max(abs(price), np.abs(costs).max(), reference)
    room = period.limit / total - period.use @ floor
    rows = room < period.use[:, firms].clip(0) @ widths[wide]

    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        np.asfortranarray(curvature[np.ix_(firms, firms)] / money),
        slopes / money,
        G=np.asfortranarray(period.use[rows][:, firms]),
        h_u=room[rows],
        x_l=np.zeros(len(firms)),
        x_u=widths[wide],
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        raise _Unsolved
    return total * (floor + np.bincount(firms, solver.result.x, len(floor)))[:, None]
