"""Long moves that pay an owner, in a window with regions, substitutes or several periods.

Costs are convex, so only revenue can hide a better plan. Where a seller's may not be concave, its
sales in that market are held at a range of values and the owner plans the rest afresh, within the
room that its rivals leave. Each such plan is feasible, so any gain counts against the answer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evosim.errors import listing
from evosim.market.assembly.draft import Draft
from evosim.market.assembly.forces import Forces
from evosim.market.assembly.numbering import Numbers
from evosim.market.model import Names
from evosim.vi.options import Options
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import LOWER, UPPER, Separable, System
from evosim.vi.sparse.solver import solve

NEGLIGIBLE = 1e-7  # a gain, relative to the owner's revenue
CUTS = np.array([0.97, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 1e-2, 1e-3, 1e-6])  # of today's sales
RISES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 1.0])  # of the way to the most that could pay
REPLANNING = Options(tolerance=1e-10, max_iterations=60)


class Move(NamedTuple):
    gain: float
    firms: tuple[int, ...]
    market: tuple[int, ...]  # the period in the window, the region and the commodity
    old: float
    new: float

    def describe(self, names: Names) -> str:
        later, region, commodity = self.market
        who = "The owner of " * (len(self.firms) > 1) + listing(names.firm[i] for i in self.firms)
        where = f" in {names.region[region]}" if names.region else ""
        where += f", {later} period{'s' * (later > 1)} on," * (later > 0)
        return (
            f"the solution of the inequality is no Nash equilibrium. {who} would gain "
            f"{self.gain:.6g} by moving sales of {names.commodity[commodity]}{where} from "
            f"{self.old:.6g} to {self.new:.6g}. Raise demand.elasticity or the firm's floor, or "
            "set solver.non_nash=flag to go on and mark such periods."
        )


def best_move(draft: Draft, problem: Separable, system: System, x: Array) -> Move | None:
    """The most profitable long move found from the solution x."""
    markets = draft.markets
    sellers = draft.sellers
    if not (markets.demand.any_curved and sellers.conduct.any()):
        return None
    with np.errstate(all="ignore"):
        z = problem.split(x)[0]
        found = []
        doubtful, most = _doubts(draft, z)
        for seller in np.flatnonzero(doubtful).tolist():
            found.append(_search(draft, problem, system, x, seller, most[seller]))
    return max(filter(None, found), default=None)


def _doubts(draft: Draft, z: Array) -> tuple[np.ndarray, Array]:
    """The sellers for whom a long move might pay, and the most that each could want to sell."""
    markets = draft.markets
    sellers = draft.sellers
    market = draft.window.market
    shape = markets.total.shape
    sold = z[sellers.sold]
    period, _, commodity = np.unravel_index(sellers.market, shape)
    # Beyond what it has, or has been making, an owner sells only at a cost.
    paid = (market.per_unit + market.per_increase < 0) | (market.use < 0).any(axis=2)
    paid = paid | (draft.window.structure.shared_use < 0).any(axis=1)
    x = np.maximum(z[draft.output].max(axis=0), np.maximum(market.previous, market.floor))
    x = np.where(paid, np.minimum(market.capacity, 1e3 * z[draft.output].sum(1)[:, None]), x)
    owner = draft.everywhere(draft.window.structure.owner).astype(np.intp)
    stock = np.zeros((shape[0], owner.max() + 1, shape[2]))
    np.add.at(stock, (np.arange(shape[0])[:, None], owner), x + draft.balance.may_draw)
    most = np.maximum(stock[period, sellers.owner, commodity], sold)
    curved = np.broadcast_to(~markets.demand.linear, shape) & markets.present
    if markets.effects is None:
        # Revenue is concave up to `edge`, and falls beyond it.
        gamma = np.broadcast_to(markets.demand.market.elasticity, shape).take(sellers.market)
        rest = z[markets.total.take(sellers.market)] / sellers.conduct - sold
        edge = 2 * gamma / (1 - gamma) * rest
        bending = curved.take(sellers.market) & (gamma < 1)
        return bending & (sellers.conduct > 0) & (most >= edge) & (most > 0), most
    doubtful = (sellers.conduct > 0) & curved.any(axis=2).take(sellers.market // shape[2])
    for seller in np.flatnonzero(doubtful).tolist():
        # If no move beats the tangent, none beats costs that are convex.
        own = _own(draft, seller)
        step = 1e-6 * z[markets.felt.take(sellers.market[seller])]
        tried = np.append(
            _tries(sold[seller], most[seller]), sold[seller] + step * np.array([-1, 1])
        )
        plans: Array = np.tile(sold[own], (tried.size + 1, 1))
        plans[:-1, own == seller] = tried[:, None]
        earned = np.array([_revenue(draft, z, own, plan) for plan in plans])
        less, more, now = earned[-3:].tolist()
        tangent = now + (more - less) / (2 * step) * (tried[:-2] - sold[seller])
        doubtful[seller] = np.any(earned[:-3] - tangent > NEGLIGIBLE * abs(now))
    return doubtful, most


def _own(draft: Draft, seller: int) -> Numbers:
    return np.flatnonzero(draft.sellers.owner == draft.sellers.owner[seller])


def _tries(sold: float, most: float) -> Array:
    return np.concatenate([sold * CUTS[::-1] * (sold > 0), sold + (most - sold) * RISES])


def _revenue(draft: Draft, z: Array, own: Numbers, plan: Array) -> float:
    """What an owner expects from these sales, as each total moves by its conduct's share."""
    markets = draft.markets
    sellers = draft.sellers
    shape = draft.markets.total.shape
    moves = sellers.conduct[own] * (plan - z[sellers.sold[own]])
    change = np.bincount(sellers.market[own], moves, markets.total.size).reshape(shape)
    felt = z[markets.felt] + (change if markets.effects is None else change @ markets.effects.mT)
    least = np.where(markets.demand.linear, -np.inf, 1e-9 * z[markets.felt])
    price = draft.weight(felt) * markets.demand(np.maximum(felt, least))[0]
    return float(((1 - sellers.taxed[own]) * plan) @ price.take(sellers.market[own]))


def _search(
    draft: Draft, problem: Separable, system: System, x: Array, seller: int, most: float
) -> Move | None:
    forces = problem.f
    sellers = draft.sellers
    z = problem.split(x)[0]
    assert isinstance(forces, Forces)
    place = np.unravel_index(sellers.market[seller], draft.markets.total.shape)
    owned = draft.everywhere(draft.window.structure.owner) == sellers.owner[seller]
    term = problem.term.copy()
    own = _own(draft, seller)
    variable = sellers.sold[seller]
    rivals = (draft.firm_of >= 0) & ~owned[draft.period_of, draft.firm_of]
    term[LOWER, rivals] = term[UPPER, rivals] = z[rivals]

    def profit(y: Array) -> float:
        kink, up, down = problem.term[2:]
        costs = forces.outlay(y) + np.maximum(up * (y - kink), down * (kink - y)).sum()
        return _revenue(draft, z, own, y[sellers.sold[own]]) - costs

    def gain(sales: float) -> float:
        if not problem.term[LOWER, variable] <= sales <= problem.term[UPPER, variable]:
            return -np.inf
        term[LOWER, variable] = term[UPPER, variable] = sales
        found = solve(replace(problem, term=term), system, x, REPLANNING)
        return profit(problem.split(found.x)[0]) - profit(z) if found.converged else -np.inf

    gains = {z[variable]: 0.0}
    gains |= {sales: gain(sales) for sales in np.unique(_tries(z[variable], most))}
    for _ in range(4):  # around every other peak, and towards the edge of what is feasible
        points = sorted(gains)
        values = np.array([-np.inf, *map(gains.get, points), -np.inf])
        peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        for k in (k for k in peaks.tolist() if points[k] != z[variable]):
            for other in {points[max(k - 1, 0)], points[min(k + 1, len(points) - 1)]} - {points[k]}:
                middle = (points[k] + other) / 2
                gains[middle] = gain(middle)
    best = max(gains, key=lambda sales: gains[sales])
    if not gains[best] > NEGLIGIBLE * abs(_revenue(draft, z, own, z[sellers.sold[own]])):
        return None
    firms = tuple(np.flatnonzero(owned[place[0]]).tolist())
    return Move(gains[best], firms, tuple(map(int, place)), z[variable], best)
