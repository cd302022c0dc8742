"""Whether a solution of the inequality is a Nash equilibrium.

With an elasticity γ < 1, revenue stops being concave once an owner's share passes 2γ/(1 + γ), so a
long move may pay although no short one does. Given its multipliers, an owner's Lagrangian splits by
commodity. If each part is at its global maximum, the owner's response is proved best. If not, the
constraints may still forbid the move, so only a feasible deviation counts against the answer.

An owner with conduct θ expects the market's total to move by θ times its own change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evosim.errors import listing
from evosim.market.formulas import outlay
from evosim.market.industry import Industry, Structure
from evosim.market.model import Market, Names
from evosim.vi.problem import Array

NEGLIGIBLE = 1e-8  # a gain, relative to the owner's revenue
NEAREST = 1e-9  # how close a search comes to an empty market, relative to the total
GRID = np.union1d(np.linspace(0, 1, 500), np.geomspace(1e-15, 1, 1500))


class Deviation(NamedTuple):
    """A feasible move that raises one owner's profit, named by the commodity it turns on."""

    gain: float
    firms: tuple[int, ...]
    commodity: int
    old: float
    new: float
    profit: float

    def describe(self, names: Names) -> str:
        who = listing(names.firm[i] for i in self.firms)
        return (
            "the solution of the inequality is no Nash equilibrium. "
            f"{'The owner of ' * (len(self.firms) > 1)}{who} would gain {self.gain:.6g} on a "
            f"profit of {self.profit:.6g} "
            f"by moving {names.commodity[self.commodity]} from {self.old:.6g} to {self.new:.6g}. "
            "Raise demand.elasticity or the firm's floor, or set solver.non_nash=flag to go on "
            "and mark such periods."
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
        self.room = np.maximum(market.limit - np.einsum("ipm,im->ip", market.use, self.x), 0)
        self.cap_room = np.maximum(structure.shared_limit - industry.usage(x), 0)

    def earnings(self, y: Array, own: Industry, j: slice = slice(None)) -> Array:
        total = self.total[j] + self.conduct * (y - self.x[:, j]).sum(axis=-2)
        floor = np.where(own.structure.linear, -np.inf, 1e-100 * own.market.quantity)
        price = own.demand(np.maximum(total, floor))[0][..., None, :]
        return (own.kept * price * y - outlay(own.market, y)).sum(axis=(-2, -1))

    def peak(self, j: int, charge: Array | None) -> tuple[Array, float]:
        """The best outputs of commodity j, and what they add.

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
        allocate = _merit_order(own, now, 0 * now if charge is None else charge[:, None], far)

        def value(y: Array) -> Array:
            earned = self.earnings(y, own, column)
            if charge is not None:
                return np.nan_to_num(earned - y[..., 0] @ charge, nan=-np.inf)
            fits = ((y - now) * market.use[..., 0] <= self.room).all(axis=(1, 2))
            used = (y - now)[..., 0] @ own.structure.shared_use[..., 0].T
            return np.where(fits & (used <= self.cap_room).all(axis=1), earned, -np.inf)

        values = np.concatenate([[-np.inf], value(allocate(grid)), [-np.inf]])
        hills = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
        best = now
        gain = 0.0
        standing = value(now[None])[0]
        for hill in hills[np.argsort(-values[hills + 1])[:4]]:
            zoom = grid
            top = hill
            for _ in range(6):
                ends = zoom[max(top - 1, 0)], zoom[min(top + 1, zoom.size - 1)]
                zoom = np.union1d(np.linspace(*ends, 41), zoom[top])
                top = value(allocate(zoom)).argmax()
            if (added := value(y := allocate(zoom[[top]]))[0] - standing) > gain:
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
        room = np.concatenate([self.room.ravel(), self.cap_room])
        use = np.vstack([block_diag(*own.market.use), shared])
        felt = np.isfinite(room) & use.any(axis=1)
        use = use[felt]
        room = room[felt]
        if not room.size:
            return x
        unit = np.where(own.structure.linear, own.market.quantity, self.total) + 0 * x
        money = float(unit[0] @ own.demand.yardstick(self.price))
        sizes = np.abs(use) @ unit.ravel() + np.finfo(float).tiny
        low = own.market.floor
        high = own.market.capacity
        found = minimize(
            lambda z: -self.earnings(x + z.reshape(x.shape) * unit, own) / money,
            ((start - x) / unit).ravel(),
            method="SLSQP",
            bounds=Bounds(((low - x) / unit).ravel(), ((high - x) / unit).ravel()),
            constraints=LinearConstraint(use * unit.ravel() / sizes[:, None], ub=room / sizes),
            options={"ftol": 1e-13},
        )
        y = np.clip(x + found.x.reshape(x.shape) * unit, low, high)
        return y if np.all(use @ (y - x).ravel() - room <= 1e-11 * sizes) else x


def _merit_order(own: Industry, now: Array, charge: Array, far: float) -> Callable[[Array], Array]:
    """How to share totals of one commodity among an owner's firms: the cheapest slices first."""
    if len(now) == 1:
        return lambda totals: totals[:, None, None]
    market = own.market
    low = np.maximum(market.floor, -far / 1e3)
    high = np.minimum(market.capacity, far)
    knots = np.concatenate(
        [low + (high - low) * GRID[::4, None, None], [high, now, market.previous]]
    )
    knots = np.sort(np.clip(knots, low, high), axis=0)
    widths = np.diff(knots, axis=0)
    rates = np.nan_to_num(np.diff(outlay(market, knots), axis=0) / widths + charge, nan=-np.inf)
    order = np.argsort(np.maximum.accumulate(rates), axis=None, kind="stable")
    ends = np.empty_like(widths)
    ends.flat[order] = low.sum() + np.cumsum(widths.flat[order])
    spans = np.stack([ends - widths, ends], axis=1).reshape(-1, len(now))
    outputs = np.stack([knots[:-1], knots[1:]], axis=1).reshape(-1, len(now))
    pairs = list(zip(np.maximum.accumulate(spans).T, outputs.T, strict=True))
    return lambda totals: np.stack([np.interp(totals, *pair) for pair in pairs], axis=1)[..., None]


def bending(market: Market, structure: Structure) -> np.ndarray:
    """The commodities whose revenue need not be concave."""
    return (market.elasticity < 1) & ~structure.linear


def best_deviation(industry: Industry, x: Array, pull: Array) -> Deviation | None:
    """The most profitable deviation from x, wherever the local conditions leave a doubt.

    `pull` is what each output pays for limits, at prices that support x.
    """
    market = industry.market
    owners = industry.owners
    gamma = market.elasticity
    found = []
    if not (bent := bending(market, industry.structure)).any():
        return None
    with np.errstate(all="ignore"):
        # Revenue is concave up to `edge` and falls beyond it. A better output needs either today's
        # to be beyond the edge, or a reward for going there.
        conduct = industry.structure.conduct[owners.order[owners.starts], None]
        held = owners.sums(x)
        edge = 2 * gamma / (1 - gamma) * (x.sum(axis=0) / conduct - held)
        cost = market.per_unit + pull
        kink = np.clip(market.previous, market.floor, market.capacity)
        rewarded = np.where(cost < market.per_decrease, kink, market.floor)
        rewarded = np.where(cost < -market.per_increase, market.capacity, rewarded)
        doubtful = bent & (np.maximum(held, owners.sums(rewarded)) >= edge) & (conduct > 0)
        doubtful &= owners.sums(market.capacity - market.floor) > 0
        for group, j in np.argwhere(doubtful).tolist():
            firms = owners.members(group)
            owner = _Owner(industry, x, firms)
            y = x[firms]
            negligible = NEGLIGIBLE * (np.abs(y).sum(axis=0) @ np.abs(owner.price))
            y[:, j], gain = owner.peak(j, pull[firms, j])
            if gain <= negligible:
                continue
            new, gain = owner.peak(j, None)
            if gain <= negligible:
                y = owner.climb(y)
                new = y[:, j]
                gain = float(owner.earnings(y, owner.own) - owner.earnings(owner.x, owner.own))
            if gain > negligible:
                profit = industry.profit(x)[firms].sum()
                found.append(Deviation(gain, tuple(firms), j, held[group, j], new.sum(), profit))
    return max(found, default=None)
