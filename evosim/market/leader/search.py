"""The search for a Stackelberg leader's best output. Its profit is neither smooth nor concave.

It climbs from several starts, scans each commodity's whole range for a higher hill, and ends on a
point that `stationarity` has shown to be stationary.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import formulas
from evosim.market.leader import stationarity
from evosim.market.leader.followers import Followers, Outcome
from evosim.market.leader.prices import leaders_prices
from evosim.market.model import Equilibrium, Route
from evosim.market.peaks import peaks
from evosim.vi.problem import Array

CONDUCTS = (1.0, 0.3)  # a leader acts much like a Cournot firm that fears its own effect less
MOST_ROUNDS = 5  # of scanning every commodity
SCAN_POINTS = 17
SCAN_HALVINGS = 7
BETTER = 1e-9  # a gain worth another round, relative to the market's revenue


def lead(followers: Followers) -> tuple[Equilibrium, Equilibrium]:
    """The answer twice: with prices that support the followers, and with the least."""
    best, balance = stationarity.confirm(followers, _highest_peak(followers))
    assert best.answer is not None
    supported, least = followers.equilibria(best.answer)
    of_constraints, of_capacities = leaders_prices(followers, best, balance.margin)
    least.shadow_price[followers.firms] = of_constraints
    least.capacity_shadow_price[followers.firms] = of_capacities
    least = least.updated(
        solver_route=Route.LEADER,
        iterations=followers.iterations,
        **followers.steps.as_results(),
        leader_residual=balance.residual,
    )
    return supported, least


def _highest_peak(followers: Followers) -> Outcome:
    starts = list(_starts(followers))
    if not starts:
        raise EquilibriumError(f"at no output of the leader's that was tried: {followers.failure}")
    assert starts[0].answer is not None
    followers.set_scales(starts[0].answer)
    best = max((_climb(followers, start) for start in starts), key=_profit)
    for _ in range(MOST_ROUNDS):
        before = best.profit
        for j in range(best.y.shape[1]):
            hills = [_climb(followers, hill) for hill in _hills(followers, best, j)]
            best = max([best, *hills], key=_profit)
        if best.y.size == 1 or best.profit <= before + BETTER * followers.revenue_scale:
            break
    return best


def _profit(outcome: Outcome) -> float:
    return outcome.profit


def _starts(followers: Followers) -> Iterator[Outcome]:
    """What the leader would make without its lead, and what it made last."""
    market = followers.own.market
    outputs = [y for y in map(followers.without_lead, CONDUCTS) if y is not None]
    outputs.append(followers.nearest(market.previous))
    if len(outputs) == 1:
        half_the_market = np.zeros_like(market.previous) + market.quantity / 2
        outputs.append(followers.nearest(half_the_market))
    distinct = {y.tobytes(): y for y in outputs}
    for y in distinct.values():
        outcome = followers(y)
        if outcome.answer:
            yield outcome


def _climb(followers: Followers, start: Outcome) -> Outcome:
    """Go uphill by SLSQP, with each change split into a rise and a cut so that it is smooth."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    market = followers.own.market
    money = followers.revenue_scale
    unit = np.tile(followers.quantity_scale, len(start.y))
    kink = followers.kink.ravel()
    directions = np.concatenate([np.diag(unit), -np.diag(unit)])  # how each rise and cut moves y
    up = market.per_increase.ravel() * unit
    down = market.per_decrease.ravel() * unit
    rates = np.concatenate([up, down])
    round_trip = up + down
    best = start
    followers.latest = start.answer

    def loss(z: Array) -> tuple[float, Array]:
        """Profit lost since the start, and its gradient. To rise and cut at once costs both."""
        nonlocal best
        rise = z[: kink.size]
        cut = z[kink.size :]
        y = (kink + (rise - cut) * unit).reshape(start.y.shape)
        at = followers(stationarity.snapped(followers, y))
        if at.profit > best.profit:
            best = at
        value = (start.profit - at.profit + np.minimum(rise, cut).dot(round_trip)) / money
        return min(value, 1e3), (rates - directions.dot(at.gradient.ravel())) / money

    def split(y: Array) -> Array:
        change = (y.ravel() - kink) / unit
        return np.maximum(np.concatenate([change, -change]), 0)

    within = []
    in_force = np.isfinite(market.limit).ravel() & followers.rows.any(axis=1)
    if in_force.any():
        use = followers.rows[in_force]
        limit = market.limit.ravel()[in_force]
        sizes = np.abs(use) @ unit + np.finfo(float).tiny
        slack = (limit - use @ kink) / sizes
        within = [LinearConstraint(use @ directions.T / sizes[:, None], ub=slack)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            loss,
            split(start.y),
            jac=True,
            method="SLSQP",
            bounds=Bounds(0, np.maximum(split(market.capacity), split(market.floor))),
            constraints=within,
            options={"ftol": 1e-13, "maxiter": 50 + 10 * kink.size},
        )
    return best


def _hills(followers: Followers, best: Outcome, j: int) -> list[Outcome]:
    """The three highest of the other peaks that a scan of commodity j finds."""
    points = _scan(followers, best, j)
    others = []
    for k in peaks([point.profit for point in points]):
        if np.any(np.abs(points[k].y - best.y) > 1e-9 * followers.quantity_scale):
            others.append(points[k])
    return sorted(others, key=_profit, reverse=True)[:3]


def _scan(followers: Followers, best: Outcome, j: int) -> list[Outcome]:
    """Outcomes in order of the leader's total of j, closer together where a peak may hide."""
    market = followers.own.market
    now = best.y[:, j]
    lowest, highest = _far_ends(followers, best.y, j)
    totals = np.array([lowest.sum(), now.sum(), highest.sum()])
    paths = np.column_stack([lowest, now, highest])
    # Where a constraint binds, the other commodities give way.
    weight = np.where(np.arange(best.y.shape[1]) == j, 1e4, 1.0)

    def at(total: float) -> Outcome:
        y = best.y.copy()
        y[:, j] = [np.interp(total, totals, path) for path in paths]
        return followers(followers.nearest(y, weight))

    @cache
    def most_between(low: float, high: float) -> float:
        return _most_between(followers, line[low], line[high])

    grid = [*np.linspace(totals[0], totals[2], SCAN_POINTS), market.previous[:, j].sum()]
    line = {float(totals[1]): best}
    followers.latest = best.answer
    spots = sorted(set(np.clip(grid, totals[0], totals[2]).tolist()) - set(line))
    line |= {total: at(total) for total in spots}
    worthwhile = BETTER * followers.quantity_scale[j] * followers.price_scale[j]
    for _ in range(SCAN_HALVINGS):
        top = max(map(_profit, line.values())) + worthwhile
        for low, high in pairwise(sorted(line)):
            if most_between(low, high) > top:
                followers.latest = line[low].answer or line[high].answer
                middle = (low + high) / 2
                line[middle] = at(middle)
    return [line[total] for total in sorted(line)]


def _most_between(followers: Followers, low: Outcome, high: Outcome) -> float:
    """A generous guess at the highest profit between two points, from their values and slopes."""
    if not (low.answer and high.answer):
        return np.inf if low.answer or high.answer else -np.inf
    move = high.y - low.y
    paid = followers.change_cost_rate(move, (low.y + high.y) / 2)
    first = float(np.vdot(low.gradient, move)) - paid
    last = float(np.vdot(high.gradient, move)) - paid
    unexplained = abs(high.profit - low.profit - (first + last) / 2)
    return max(low.profit + max(first, 0), high.profit + max(-last, 0)) + 2 * unexplained


def _far_ends(followers: Followers, y: Array, j: int) -> tuple[Array, Array]:
    """Outputs of j past which the leader cannot gain: a bound, or where cost passes any price."""
    own = followers.own if y.shape[1] == 1 else followers.own.part(slice(None), slice(j, j + 1))
    market = own.market
    unit = followers.quantity_scale[j]
    steps = unit * 2.0 ** np.arange(-8, 12, 0.5)
    lowest = np.maximum(market.floor[:, 0], np.minimum(y[:, j], 0) - unit)
    outputs = np.minimum(np.maximum(y[:, [j]], 0) + steps[:, None, None], market.capacity)
    price = own.demand(outputs)[0]  # as if nobody else made any
    rate = np.where(outputs < market.previous, -market.per_decrease, market.per_increase)
    beyond = formulas.marginal_cost(market, outputs) + rate >= own.kept * price
    beyond[-1] = True
    highest = np.take_along_axis(outputs, beyond.argmax(axis=0)[None], 0)
    return lowest, highest.ravel()
