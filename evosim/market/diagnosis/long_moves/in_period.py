"""Long moves that pay an owner, in a single period without regions or substitutes.

Given its multipliers, an owner's Lagrangian splits by commodity. If each part is at its global
maximum, the owner's response is proved best. If not, the constraints may still forbid the move, so
only a feasible one counts against the answer.
"""

from collections.abc import Callable

import numpy as np

from evosim.market.diagnosis.long_moves.common import Move, concave_up_to
from evosim.market.formulas import outlay
from evosim.market.industry import Industry, Structure
from evosim.market.model import Market
from evosim.market.peaks import peaks
from evosim.vi.problem import Array

NEGLIGIBLE = 1e-8  # a gain, relative to the owner's revenue
NEAREST = 1e-9  # how close a search comes to an empty market, relative to the total
GRID = np.union1d(np.linspace(0, 1, 500), np.geomspace(1e-15, 1, 1500))
REFINED_PEAKS = 4
REFINEMENTS = 6  # each makes the grid around a peak 20 times finer


def may_be_nonconcave(market: Market, structure: Structure) -> np.ndarray:
    """The commodities whose revenue need not be concave."""
    return (market.elasticity < 1) & ~structure.linear


def best_move(industry: Industry, x: Array, charges: Array) -> Move | None:
    """The most profitable long move from the outputs x, if any is found.

    `charges` are what each output pays for limits, at prices that support x.
    """
    if not may_be_nonconcave(industry.market, industry.structure).any():
        return None
    with np.errstate(all="ignore"):
        suspects = np.argwhere(_suspects(industry, x, charges)).tolist()
        moves = [_search(industry, x, charges, group, j) for group, j in suspects]
    return max(filter(None, moves), default=None)


def _suspects(industry: Industry, x: Array, charges: Array) -> np.ndarray:
    """By owner and commodity, where a long move might pay."""
    market = industry.market
    owners = industry.owners
    conduct = industry.structure.conduct[owners.order[owners.starts], None]
    held = owners.sums(x)
    concave_end = concave_up_to(market.elasticity, conduct, x.sum(axis=0), held)

    # The most that each firm would make even for no revenue.
    cost = market.per_unit + charges
    kink = np.clip(market.previous, market.floor, market.capacity)
    rewarded = np.where(cost < market.per_decrease, kink, market.floor)
    rewarded = np.where(cost < -market.per_increase, market.capacity, rewarded)

    goes_beyond = np.maximum(held, owners.sums(rewarded)) >= concave_end
    can_move = owners.sums(market.capacity - market.floor) > 0
    return may_be_nonconcave(market, industry.structure) & goes_beyond & can_move & (conduct > 0)


def _search(industry: Industry, x: Array, charges: Array, group: int, j: int) -> Move | None:
    """The best move that turns on one owner's output of commodity j."""
    firms = industry.owners.members(group)
    owner = _Owner(industry, x, firms)
    negligible = NEGLIGIBLE * (np.abs(owner.x).sum(axis=0) @ np.abs(owner.price))

    # Paying for its limits in place of keeping to them, it gains at least as much.
    relaxed, most_gain = owner.best_along(j, charges[firms, j])
    if most_gain <= negligible:
        return None
    new, gain = owner.best_along(j, None)
    if gain <= negligible:  # its other commodities may yet make room
        start = owner.x.copy()
        start[:, j] = relaxed
        y = owner.climb(start)
        new = y[:, j]
        gain = float(owner.earnings(y, owner.own) - owner.earnings(owner.x, owner.own))
    if not gain > negligible:
        return None
    return Move(
        gain,
        tuple(firms),
        period=0,
        region=0,
        commodity=j,
        old=industry.owners.sums(x)[group, j],
        new=new.sum(),
        profit=industry.profit(x)[firms].sum(),
    )


class _Owner:
    """One owner's choices while its rivals stand still. Outputs are (..., its firms, m)."""

    def __init__(self, industry: Industry, x: Array, firms: np.ndarray) -> None:
        self.own = industry.part(firms)
        self.x = x[firms]
        self.total = x.sum(axis=0)
        self.price = industry.demand(self.total)[0]
        market = self.own.market
        structure = self.own.structure
        self.conduct = structure.conduct[0]
        self.slack = np.maximum(market.limit - np.einsum("ipm,im->ip", market.use, self.x), 0)
        self.cap_slack = np.maximum(structure.shared_limit - industry.usage(x), 0)

    def earnings(self, y: Array, own: Industry, j: slice = slice(None)) -> Array:
        """Its profit from the outputs y of the commodities j, which `own` describes."""
        total = self.total[j] + self.conduct * (y - self.x[:, j]).sum(axis=-2)
        least_total = np.where(own.structure.linear, -np.inf, 1e-100 * own.market.quantity)
        price = own.demand(np.maximum(total, least_total))[0][..., None, :]
        return (own.kept * price * y - outlay(own.market, y)).sum(axis=(-2, -1))

    def best_along(self, j: int, charge: Array | None) -> tuple[Array, float]:
        """The best outputs of commodity j, and what they add to profit.

        They either pay an extra `charge` a unit, or else keep within every limit.
        """
        column = slice(j, j + 1)
        own = self.own.part(slice(None), column)
        now = self.x[:, column]
        market = own.market
        total = self.total[j]
        far = 1e6 * (total + np.abs(market.previous).sum())
        low = max(market.floor.sum(), now.sum() - (1 - NEAREST) * total / self.conduct)
        high = min(market.capacity.sum(), far)
        knots = [*(low + (high - low) * GRID), now.sum(), market.previous.sum()]
        grid = np.unique(np.clip(knots, low, high))
        extra_cost = np.zeros_like(now) if charge is None else charge[:, None]
        allocate = _merit_order(own, now, extra_cost, far)

        def value(y: Array) -> Array:
            earned = self.earnings(y, own, column)
            if charge is not None:
                return np.nan_to_num(earned - y[..., 0] @ charge, nan=-np.inf)
            within_constraints = ((y - now) * market.use[..., 0] <= self.slack).all(axis=(1, 2))
            used = (y - now)[..., 0] @ own.structure.shared_use[..., 0].T
            within_caps = (used <= self.cap_slack).all(axis=1)
            return np.where(within_constraints & within_caps, earned, -np.inf)

        best = now
        gain = 0.0
        standing = value(now[None])[0]
        for top in _refined_peaks(lambda totals: value(allocate(totals)), grid):
            y = allocate(np.array([top]))
            added = value(y)[0] - standing
            if added > gain:
                best = y[0]
                gain = float(added)
        return best[:, 0], gain

    def climb(self, start: Array) -> Array:
        """A feasible local best response near `start`; today's outputs if none is found."""
        from scipy.linalg import block_diag
        from scipy.optimize import Bounds, LinearConstraint, minimize

        own = self.own
        x = self.x
        shared = own.structure.shared_use.reshape(-1, x.size)
        slack = np.concatenate([self.slack.ravel(), self.cap_slack])
        use = np.vstack([block_diag(*own.market.use), shared])
        in_force = np.isfinite(slack) & use.any(axis=1)
        use = use[in_force]
        slack = slack[in_force]
        if not slack.size:
            return x

        # The unknowns are the changes, in units of each market's size.
        unit = np.where(own.structure.linear, own.market.quantity, self.total) + np.zeros_like(x)
        money = float(unit[0] @ own.demand.yardstick(self.price))
        sizes = np.abs(use) @ unit.ravel() + np.finfo(float).tiny
        low = own.market.floor
        high = own.market.capacity
        found = minimize(
            lambda change: -self.earnings(x + change.reshape(x.shape) * unit, own) / money,
            ((start - x) / unit).ravel(),
            method="SLSQP",
            bounds=Bounds(((low - x) / unit).ravel(), ((high - x) / unit).ravel()),
            constraints=LinearConstraint(use * unit.ravel() / sizes[:, None], ub=slack / sizes),
            options={"ftol": 1e-13},
        )
        y = np.clip(x + found.x.reshape(x.shape) * unit, low, high)
        is_feasible = np.all(use @ (y - x).ravel() - slack <= 1e-11 * sizes)
        return y if is_feasible else x


def _refined_peaks(value: Callable[[Array], Array], grid: Array) -> list[float]:
    """Where the highest peaks of `value` on the grid lie, each found on ever finer grids."""
    values = value(grid)
    found = peaks(values, whole_plateaus=True)
    tops = []
    for peak in found[np.argsort(-values[found])[:REFINED_PEAKS]]:
        points = grid
        top = peak
        for _ in range(REFINEMENTS):
            left = points[max(top - 1, 0)]
            right = points[min(top + 1, points.size - 1)]
            points = np.union1d(np.linspace(left, right, 41), points[top])
            top = value(points).argmax()
        tops.append(points[top])
    return tops


def _merit_order(own: Industry, now: Array, charge: Array, far: float) -> Callable[[Array], Array]:
    """How to share totals of one commodity among an owner's firms: the cheapest slices first.

    The function takes totals (k,), and returns outputs (k, its firms, 1).
    """
    firms = len(now)
    if firms == 1:
        return lambda totals: totals[:, None, None]

    # Cut each firm's range into slices, each with its own cost a unit.
    market = own.market
    low = np.maximum(market.floor, -far / 1e3)
    high = np.minimum(market.capacity, far)
    regular = low + (high - low) * GRID[::4, None, None]
    knots = np.concatenate([regular, [high, now, market.previous]])
    knots = np.sort(np.clip(knots, low, high), axis=0)
    widths = np.diff(knots, axis=0)
    rates = np.nan_to_num(np.diff(outlay(market, knots), axis=0) / widths + charge, nan=-np.inf)

    # Stack the slices by cost, and note the owner's total and the firm's output at their two ends.
    order = np.argsort(np.maximum.accumulate(rates), axis=None, kind="stable")
    ends = np.empty_like(widths)
    ends.flat[order] = low.sum() + np.cumsum(widths.flat[order])
    at_totals = np.stack([ends - widths, ends], axis=1).reshape(-1, firms)
    at_totals = np.maximum.accumulate(at_totals)
    outputs = np.stack([knots[:-1], knots[1:]], axis=1).reshape(-1, firms)

    def allocate(totals: Array) -> Array:
        shares = [np.interp(totals, at_totals[:, i], outputs[:, i]) for i in range(firms)]
        return np.stack(shares, axis=1)[..., None]

    return allocate
