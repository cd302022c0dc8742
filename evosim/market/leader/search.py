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
from evosim.market.model import Equilibrium
from evosim.vi.problem import Array

CONDUCTS = (1.0, 0.3)  # a leader acts much like a Cournot firm that fears its own effect less
SCAN_POINTS = 17
SCAN_HALVINGS = 7
BETTER = 1e-9  # a gain worth another round, relative to the market's revenue


def lead(followers: Followers) -> tuple[Equilibrium, Equilibrium]:
    """The answer twice: with prices that support the followers, and with the least."""
    starts = list(_starts(followers))
    if not starts:
        raise EquilibriumError(f"at no output of the leader's that was tried: {followers.failure}")
    followers.measure_by(starts[0].answer)  # type: ignore[arg-type]
    best = max((_climb(followers, start) for start in starts), key=_profit)
    margin = BETTER * followers.unit @ followers.yardstick
    for _ in range(5):
        before = best.profit
        for j in range(best.y.shape[1]):
            hills = [_climb(followers, hill) for hill in _hills(followers, best, j)]
            best = max([best, *hills], key=_profit)
        if best.y.size == 1 or best.profit <= before + margin:
            break
    best, balance = stationarity.confirm(followers, best)
    assert best.answer is not None
    supported, least = followers.equilibria(best.answer)
    own = followers.firms
    prices = leaders_prices(followers, best, balance.margin)
    least.shadow_price[own], least.capacity_shadow_price[own] = prices
    least = least.updated(
        solver_route="leader", iterations=followers.iterations, leader_residual=balance.residual
    )
    return supported, least


def _profit(outcome: Outcome) -> float:
    return outcome.profit


def _starts(followers: Followers) -> Iterator[Outcome]:
    """What the leader would make without its lead, and what it made last."""
    market = followers.own.market
    outputs = [y for y in map(followers.without_lead, CONDUCTS) if y is not None]
    outputs.append(followers.nearest(market.previous))
    if len(outputs) == 1:
        outputs.append(followers.nearest(0 * market.previous + market.quantity / 2))
    for y in {y.tobytes(): y for y in outputs}.values():
        if (outcome := followers(y)).answer:
            yield outcome


def _climb(followers: Followers, start: Outcome) -> Outcome:
    """Go uphill by SLSQP, with each change split into a rise and a cut so that it is smooth."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    market = followers.own.market
    money = followers.unit @ followers.yardstick
    unit = np.tile(followers.unit, len(start.y))
    kink = followers.kink.ravel()
    ways = np.concatenate([np.diag(unit), -np.diag(unit)])  # how each rise and cut moves y
    up = market.per_increase.ravel() * unit
    down = market.per_decrease.ravel() * unit
    rates = np.concatenate([up, down])
    round_trip = up + down
    best = start
    followers.latest = start.answer

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal best
        rise = z[: kink.size]
        cut = z[kink.size :]
        y = (kink + (rise - cut) * unit).reshape(start.y.shape)
        at = followers(stationarity.tidy(followers, y))
        best = at if at.profit > best.profit else best
        value = (start.profit - at.profit + np.minimum(rise, cut).dot(round_trip)) / money
        return min(value, 1e3), (rates - ways.dot(at.gradient.ravel())) / money

    def split(y: Array) -> Array:
        change = (y.ravel() - kink) / unit
        return np.maximum(np.concatenate([change, -change]), 0)

    within = []
    if (felt := np.isfinite(market.limit).ravel() & followers.rows.any(axis=1)).any():
        use = followers.rows[felt]
        limit = market.limit.ravel()[felt]
        sizes = np.abs(use) @ unit + np.finfo(float).tiny
        within = [LinearConstraint(use @ ways.T / sizes[:, None], ub=(limit - use @ kink) / sizes)]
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
    """The other peaks that a scan of commodity j finds, the highest first."""
    market = followers.own.market
    unit = followers.unit[j]
    now = best.y[:, j]
    ends = _far_ends(followers, best.y, j)
    totals = np.array([ends[0].sum(), now.sum(), ends[1].sum()])
    paths = np.column_stack([ends[0], now, ends[1]])
    weight = np.where(np.arange(best.y.shape[1]) == j, 1e4, 1.0)  # the others give way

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
    for _ in range(SCAN_HALVINGS):
        top = max(map(_profit, line.values())) + BETTER * unit * followers.yardstick[j]
        for low, high in pairwise(sorted(line)):
            if most_between(low, high) > top:
                followers.latest = line[low].answer or line[high].answer
                line[(low + high) / 2] = at((low + high) / 2)
    points = [line[total] for total in sorted(line)]
    profits = np.array([-np.inf, *map(_profit, points), -np.inf])
    peaks = np.flatnonzero((profits[1:-1] > profits[:-2]) & (profits[1:-1] >= profits[2:]))
    others = [
        points[k] for k in peaks if np.any(np.abs(points[k].y - best.y) > 1e-9 * followers.unit)
    ]
    return sorted(others, key=_profit, reverse=True)[:3]


def _most_between(followers: Followers, low: Outcome, high: Outcome) -> float:
    """A generous guess at the highest profit between two points, from their values and slopes."""
    if not (low.answer and high.answer):
        return np.inf if low.answer or high.answer else -np.inf
    move = high.y - low.y
    paid = followers.paid(move, (low.y + high.y) / 2)
    first, last = (float(np.vdot(at.gradient, move)) - paid for at in (low, high))
    unexplained = abs(high.profit - low.profit - (first + last) / 2)
    return max(low.profit + max(first, 0), high.profit + max(-last, 0)) + 2 * unexplained


def _far_ends(followers: Followers, y: Array, j: int) -> tuple[Array, Array]:
    """Outputs of j past which the leader cannot gain: a bound, or where cost passes any price."""
    own = followers.own if y.shape[1] == 1 else followers.own.part(slice(None), slice(j, j + 1))
    market = own.market
    steps = followers.unit[j] * 2.0 ** np.arange(-8, 12, 0.5)
    lowest = np.maximum(market.floor[:, 0], np.minimum(y[:, j], 0) - followers.unit[j])
    outputs = np.minimum(np.maximum(y[:, [j]], 0) + steps[:, None, None], market.capacity)
    price = own.demand(outputs)[0]  # as if nobody else made any
    rate = np.where(outputs < market.previous, -market.per_decrease, market.per_increase)
    beyond = formulas.marginal_cost(market, outputs) + rate >= own.kept * price
    beyond[-1] = True
    return lowest, np.take_along_axis(outputs, beyond.argmax(axis=0)[None], 0).ravel()
