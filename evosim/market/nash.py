"""Whether a solution of the inequality is a Nash equilibrium.

With an elasticity γ < 1, revenue stops being concave once a firm's share passes 2γ/(1 + γ), so a
long move may pay although no short one does. Given its multipliers, a firm's Lagrangian splits by
commodity. If each part is at its global maximum, the firm's response is proved best. If not, the
constraints may still forbid the move, so only a feasible deviation counts against the answer.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evosim.market.economics import production_cost
from evosim.market.model import Equilibrium, Market, Names
from evosim.vi.problem import Array

NEGLIGIBLE = 1e-8  # a gain, relative to the firm's revenue
NEAREST = 1e-9  # how close a search comes to an empty market, relative to the total


class Deviation(NamedTuple):
    """A feasible move that raises one firm's profit, named by the output it turns on."""

    gain: float
    firm: int
    commodity: int
    old: float
    new: float
    profit: float

    def describe(self, names: Names) -> str:
        return (
            "the solution of the inequality is no Nash equilibrium. "
            f"{names.firm[self.firm]} would gain {self.gain:.6g} on a profit of {self.profit:.6g} "
            f"by moving {names.commodity[self.commodity]} from {self.old:.6g} to {self.new:.6g}. "
            "Raise demand.elasticity or the firm's floor, or set solver.non_nash=flag to go on "
            "and mark such periods."
        )


@dataclass
class _Firm:
    """Firm i's choices while its rivals stand still."""

    market: Market
    answer: Equilibrium
    i: int
    rivals: Array

    def earnings(self, y: Array, j: int | slice = slice(None)) -> Array:
        """Profit from output y of commodity j, or from a portfolio y, commodity by commodity."""
        market, i = self.market, self.i
        total = np.maximum(self.rivals[j] + y, 1e-100 * market.quantity[j])
        price = market.price[j] * (total / market.quantity[j]) ** (-1 / market.elasticity[j])
        change = y - market.previous[i, j]
        rate = np.where(change > 0, market.per_increase[i, j], -market.per_decrease[i, j])
        cost = production_cost(
            y, market.per_unit[i, j], market.scale[i, j], market.cost_elasticity[i, j]
        )
        return y * price - cost - rate * change

    def peak(self, j: int, low: float, high: float, charge: float) -> tuple[float, float]:
        """The best output of j in [low, high] at an extra `charge` a unit, and what it adds."""
        now, kink = self.answer.production[self.i, j], self.market.previous[self.i, j]
        total = self.rivals[j] + now
        low, high = max(low, NEAREST * total - self.rivals[j]), min(high, 1e6 * (total + abs(kink)))
        grid = np.concatenate([np.linspace(0, 1, 500), np.geomspace(1e-15, 1, 1500)])
        grid = np.unique(np.clip([*(low + (high - low) * grid), now, kink], low, high))

        def value(y: Array) -> Array:
            return np.nan_to_num(self.earnings(y, j) - charge * y, nan=-np.inf)

        values = np.concatenate([[-np.inf], value(grid), [-np.inf]])
        hills = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
        best, standing = (0.0, now), value(np.array(now))
        for hill in hills[np.argsort(-values[hills + 1])[:4]]:
            zoom, top = grid, hill
            for _ in range(5):
                ends = zoom[max(top - 1, 0)], zoom[min(top + 1, zoom.size - 1)]
                zoom = np.union1d(np.linspace(*ends, 41), zoom[top])
                top = value(zoom).argmax()
            best = max(best, (float(value(zoom[top]) - standing), zoom[top]))
        return best[1], best[0]

    def room(self, j: int) -> tuple[float, float]:
        """The outputs of j that are feasible with all other outputs unchanged."""
        market, x = self.market, self.answer.production[self.i]
        use = market.use[self.i]
        edges = x[j] + np.maximum(market.limit[self.i] - use @ x, 0) / use[:, j]
        return (
            np.max(edges[use[:, j] < 0], initial=market.floor[self.i, j]),
            np.min(edges[use[:, j] > 0], initial=market.capacity[self.i, j]),
        )

    def climb(self, start: Array) -> Array:
        """A feasible local best response near `start`; today's outputs if none is found."""
        from scipy.optimize import Bounds, LinearConstraint, minimize

        market, i, x = self.market, self.i, self.answer.production[self.i]
        unit = self.rivals + x
        money = float(unit @ self.answer.price)
        finite = np.isfinite(market.limit[i])
        use, limit = market.use[i, finite], market.limit[i, finite]
        sizes = np.abs(use) @ unit + np.finfo(float).tiny
        low = np.maximum(market.floor[i], NEAREST * unit - self.rivals)
        found = minimize(
            lambda z: -self.earnings(z * unit).sum() / money,
            start / unit,
            method="SLSQP",
            bounds=Bounds(low / unit, market.capacity[i] / unit),
            constraints=LinearConstraint(use * unit / sizes[:, None], ub=limit / sizes),
            options={"ftol": 1e-13},
        )
        y = np.clip(found.x * unit, low, market.capacity[i])
        return y if np.all(use @ y - limit <= 1e-11 * sizes) else x


def best_deviation(market: Market, answer: Equilibrium) -> Deviation | None:
    """The most profitable deviation found, among the outputs that `check_firms` doubts."""
    x, gamma = answer.production, market.elasticity
    rivals = x.sum(axis=0) - x
    pull = np.einsum("ip,ipm->im", answer.shadow_price, market.use)
    found = []
    with np.errstate(all="ignore"):
        edge = 2 * gamma / (1 - gamma) * rivals
        reward = np.where(edge < market.previous, market.per_decrease, -market.per_increase)
        doubtful = (x >= edge) | ((edge < market.capacity) & (market.per_unit + pull < reward))
        doubtful &= (gamma < 1) & (market.floor < market.capacity)
        for i, j in np.argwhere(doubtful).tolist():
            firm = _Firm(market, answer, i, rivals[i])
            negligible = NEGLIGIBLE * (np.abs(x[i]) @ answer.price)
            y = x[i].copy()
            y[j], gain = firm.peak(j, market.floor[i, j], market.capacity[i, j], pull[i, j])
            if gain <= negligible:
                continue
            alone, gain = firm.peak(j, *firm.room(j), 0.0)
            if gain <= negligible and np.isfinite(market.limit[i]).any():
                y = firm.climb(y)
                alone, gain = y[j], float(firm.earnings(y).sum() - firm.earnings(x[i]).sum())
            if gain > negligible:
                found.append(Deviation(gain, i, j, x[i, j], alone, answer.profit[i]))
    return max(found, default=None)
