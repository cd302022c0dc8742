"""Long moves that pay an owner, in a window of one period or several.

Where a seller's revenue may not be concave, its sales in that market are held at a range of values,
and the owner plans the rest afresh within the room that its rivals leave. Each such plan is
feasible, so any gain counts against the answer.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evosim.market.assembly.draft import Draft
from evosim.market.assembly.forces import Forces
from evosim.market.assembly.numbering import Numbers
from evosim.market.diagnosis.long_moves.common import Move, concave_up_to
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.peaks import peaks
from evosim.vi.options import Options
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import LOWER, UPPER, Separable, System
from evosim.vi.sparse.solver import solve

NEGLIGIBLE = 1e-7  # a gain, relative to the owner's revenue
CUTS = np.array([1e-6, 1e-3, 1e-2, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97])  # of today's sales
RISES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 1.0])  # of the way to the most that could pay
HALVINGS = 4
REPLANNING = Options(tolerance=1e-10, max_iterations=60)


def best_move(draft: Draft, problem: Separable, system: System, x: Array) -> Move | None:
    """The most profitable long move from the solution x, if any is found."""
    if not (draft.markets.demand.any_curved and draft.sellers.conduct.any()):
        return None
    with np.errstate(all="ignore"):
        z = problem.split(x)[0]
        most = _most_sales(draft, z)
        suspects = np.flatnonzero(_suspects(draft, z, most)).tolist()
        moves = [_search(draft, problem, system, x, seller, most[seller]) for seller in suspects]
    return max(filter(None, moves), default=None)


def _most_sales(draft: Draft, z: Array) -> Array:
    """The most that each seller could want to sell, even for no more revenue.

    Beyond what it has, or has been making, an owner sells only at a cost, unless it is paid to
    produce.
    """
    window = draft.window
    market = window.market
    sellers = draft.sellers
    periods, _, commodities = draft.markets.total.shape
    may_be_paid = market.per_unit + market.per_increase < 0
    may_be_paid = may_be_paid | (market.use < 0).any(axis=2)
    may_be_paid = may_be_paid | (window.structure.shared_use < 0).any(axis=1)
    if unknown_components(window.values):
        may_be_paid = np.ones_like(may_be_paid)

    output = z[draft.output]
    usual = np.maximum(output.max(axis=0), np.maximum(market.previous, market.floor))
    utmost = np.minimum(market.capacity, 1e3 * output.sum(axis=1)[:, None])
    by_firm = np.where(may_be_paid, utmost, usual) + draft.balance.may_draw

    owner = draft.everywhere(window.structure.owner).astype(np.intp)
    by_owner = np.zeros((periods, owner.max() + 1, commodities))
    np.add.at(by_owner, (np.arange(periods)[:, None], owner), by_firm)
    period, _, commodity = np.unravel_index(sellers.market, draft.markets.total.shape)
    return np.maximum(by_owner[period, sellers.owner, commodity], z[sellers.sold])


def _suspects(draft: Draft, z: Array, most: Array) -> np.ndarray:
    """The sellers for whom a long move might pay."""
    markets = draft.markets
    sellers = draft.sellers
    shape = markets.total.shape
    curved = np.broadcast_to(~markets.demand.linear, shape) & markets.present
    has_power = sellers.conduct > 0
    if markets.effects is None:
        elasticity = np.broadcast_to(markets.demand.market.elasticity, shape).take(sellers.market)
        total = z[markets.total.take(sellers.market)]
        concave_end = concave_up_to(elasticity, sellers.conduct, total, z[sellers.sold])
        inelastic = curved.take(sellers.market) & (elasticity < 1)
        return inelastic & has_power & (most >= concave_end) & (most > 0)

    # With substitutes there is no such formula, and any curved demand in the region may matter.
    suspect = has_power & curved.any(axis=2).take(sellers.market // shape[2])
    for seller in np.flatnonzero(suspect).tolist():
        suspect[seller] = _beats_tangent(draft, z, seller, most[seller])
    return suspect


def _beats_tangent(draft: Draft, z: Array, seller: int, most: float) -> bool:
    """Whether revenue anywhere lies above its tangent. If not, no move beats convex costs."""
    sellers = draft.sellers
    own = _of_same_owner(draft, seller)
    sold = z[sellers.sold[seller]]

    def revenue(sales: float) -> float:
        plan = z[sellers.sold[own]]
        plan[own == seller] = sales
        return _revenue(draft, z, own, plan)

    now = revenue(sold)
    step = 1e-6 * z[draft.markets.effective_total.take(sellers.market[seller])]
    slope = (revenue(sold + step) - revenue(sold - step)) / (2 * step)
    trials = _trials(sold, most)
    earned = np.array([revenue(sales) for sales in trials])
    tangent = now + slope * (trials - sold)
    return bool(np.any(earned - tangent > NEGLIGIBLE * abs(now)))


def _of_same_owner(draft: Draft, seller: int) -> Numbers:
    return np.flatnonzero(draft.sellers.owner == draft.sellers.owner[seller])


def _trials(sold: float, most: float) -> Array:
    return np.concatenate([max(sold, 0.0) * CUTS, sold + (most - sold) * RISES])


def _revenue(draft: Draft, z: Array, own: Numbers, plan: Array) -> float:
    """What an owner expects from these sales, as each total moves by its conduct's share."""
    markets = draft.markets
    sellers = draft.sellers
    moves = sellers.conduct[own] * (plan - z[sellers.sold[own]])
    change: Array = np.bincount(sellers.market[own], moves, markets.total.size).astype(float)
    change = change.reshape(markets.total.shape)
    if markets.effects is not None:
        change = change @ markets.effects.mT
    effective_total = z[markets.effective_total]
    least = np.where(markets.demand.linear, -np.inf, 1e-9 * effective_total)
    moved = np.maximum(effective_total + change, least)
    price = draft.weight(moved) * markets.demand(moved)[0]
    return float(((1 - sellers.taxed[own]) * plan) @ price.take(sellers.market[own]))


def _search(
    draft: Draft, problem: Separable, system: System, x: Array, seller: int, most: float
) -> Move | None:
    """The best move that turns on one seller's sales."""
    forces = problem.f
    assert isinstance(forces, Forces)
    sellers = draft.sellers
    z = problem.split(x)[0]
    own = _of_same_owner(draft, seller)
    variable = sellers.sold[seller]
    owned = draft.everywhere(draft.window.structure.owner) == sellers.owner[seller]
    rivals = _rivals(draft, problem, owned)
    term = problem.term.copy()
    term[LOWER, rivals] = z[rivals]
    term[UPPER, rivals] = z[rivals]

    def profit(y: Array) -> float:
        kink, up, down = problem.term[2:]
        costs = forces.outlay(y) + np.maximum(up * (y - kink), down * (kink - y)).sum()
        return _revenue(draft, z, own, y[sellers.sold[own]]) - costs

    def gain(sales: float) -> float:
        if not problem.term[LOWER, variable] <= sales <= problem.term[UPPER, variable]:
            return -np.inf
        term[LOWER, variable] = sales
        term[UPPER, variable] = sales
        found = solve(replace(problem, term=term), system, x, REPLANNING)
        return profit(problem.split(found.x)[0]) - profit(z) if found.converged else -np.inf

    best, best_gain = _scan(gain, z[variable], most)
    if not best_gain > NEGLIGIBLE * abs(_revenue(draft, z, own, z[sellers.sold[own]])):
        return None
    place = np.unravel_index(sellers.market[seller], draft.markets.total.shape)
    period, region, commodity = map(int, place)
    firms = tuple(np.flatnonzero(owned[period]).tolist())
    return Move(best_gain, firms, period, region, commodity, old=z[variable], new=best)


def _rivals(draft: Draft, problem: Separable, owned: np.ndarray) -> np.ndarray:
    """The variables that stand still while the owner of the `owned` firms, (T, n), moves.

    They are other firms' choices, and whatever is sold or bought in a market by no firm at all.
    """
    of_a_firm = draft.firm_of >= 0
    of_other_firms = of_a_firm & ~owned[draft.period_of, draft.firm_of]
    balances = draft.markets.balance[draft.markets.present]
    of_outsiders = np.zeros(of_a_firm.shape, bool)
    of_outsiders[problem.rows.matrix()[balances].indices] = True
    for _, sums in draft.definitions:
        of_outsiders[sums] = False
    return of_other_firms | (of_outsiders & ~of_a_firm)


def _scan(gain: Callable[[float], float], sold: float, most: float) -> tuple[float, float]:
    """The best sales that are found, and their gain.

    It halves the gaps around every peak but today's, which also closes in on the edge of what is
    feasible.
    """
    gains = {sold: 0.0}
    for sales in np.unique(_trials(sold, most)):
        gains[sales] = gain(sales)
    for _ in range(HALVINGS):
        points = sorted(gains)
        for k in peaks([gains[sales] for sales in points]).tolist():
            if points[k] == sold:
                continue
            neighbours = {points[max(k - 1, 0)], points[min(k + 1, len(points) - 1)]}
            for neighbour in neighbours - {points[k]}:
                middle = (points[k] + neighbour) / 2
                gains[middle] = gain(middle)
    best = max(gains, key=lambda sales: gains[sales])
    return best, gains[best]
