"""The test that accepts a solution. Nothing in it is smoothed, and it has no units.

Its residual is the largest marginal profit that a feasible move would earn, over its market's
yardstick, or the largest gap in a row, over the size of that row's terms. A market's yardstick is
the price of its scale, unless that is so high that it would hide an error.
"""

from dataclasses import dataclass

import numpy as np

from evosim.market import formulas
from evosim.market.assembly.draft import Draft
from evosim.market.assembly.forces import Forces
from evosim.market.assembly.sums import Sums
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import Scale, Separable

ROUNDING = 4e-16  # of a price, in any marginal profit
MOST_OVER_MARGINS = 1000.0  # how many times marginal revenue and cost a yardstick may be
MOST_OVER_RANKED_COSTS = 1e7  # and how many times the costs by which plants are ranked


@dataclass
class Certificate:
    """A `Certify` for the draft's `problem`, in which some variables may have been fixed."""

    draft: Draft
    forces: Forces
    sums: Sums
    problem: Separable

    def __call__(self, z: Array, prices: Array) -> tuple[Array, Array, float]:
        self.sums.add_up(z, prices)
        net = self.sums.set_prices(z, prices)
        scale = self.problem.scale(z)
        errors = np.concatenate([self._gains(z, prices, net, scale), self._gaps(z, scale)])
        residual = float(errors.max(initial=0.0))
        return z, prices, np.inf if np.isnan(residual) else residual

    def _gains(self, z: Array, prices: Array, net: Array, scale: Scale) -> Array:
        """What moving each variable its better way would earn, over its yardstick."""
        forces = self.forces
        force = scale.force
        has_regions = self.draft.market_scale.shape[1] > 1
        if has_regions:  # a market that is cut off may be far dearer than the rest
            force = np.maximum(force, 1e-4 * self.problem.rows.transposed_terms(prices))
        least, most = self.problem.subgradients(z)
        gain = np.maximum(net + least, -net - most) / force + ROUNDING

        scale_prices = forces.market_scales(z)[1]
        is_marginal = gain[self.draft.output] > -1e-9
        yardsticks = self._yardsticks(z, scale_prices, is_marginal)
        strictness = (scale_prices / yardsticks)[forces.scaled_by]
        strictness[self.sums.variables] = 1.0
        strictness[forces.scaled_by_rows.variables] = 1.0
        return gain * strictness

    def _gaps(self, z: Array, scale: Scale) -> Array:
        rows = self.problem.rows
        gap = np.abs(rows.times(z) - rows.right)
        terms = rows.terms(z) + np.abs(rows.right)
        # A balance that nothing passes through has only rounding on either side.
        if_idle = 1e-3 * scale.row_size
        if_idle[np.concatenate(self.draft.exact)] = np.finfo(float).tiny
        return gap / (terms + if_idle)

    def _yardsticks(self, z: Array, scale_prices: Array, is_marginal: np.ndarray) -> Array:
        """The scales' prices, but less where an isoelastic one has run away from all costs."""
        draft = self.draft
        markets = draft.markets
        if not markets.demand.any_curved:
            return scale_prices
        market = draft.window.market
        costs = np.abs(formulas.marginal_cost(market, z[draft.output]))
        costs += np.maximum(market.per_increase, market.per_decrease)
        most = np.fmin(self._most_for_margins(z, costs), self._most_for_ranking(costs, is_marginal))
        is_curved = markets.present & ~markets.demand.linear
        curved = draft.market_scale[is_curved]
        yardsticks = scale_prices.copy()
        yardsticks[curved] = np.fmin(scale_prices[curved], most[is_curved])
        return yardsticks

    def _most_for_margins(self, z: Array, costs: Array) -> Array:
        """By market: a multiple of the mean marginal revenue and the mean cost, by volume."""
        sellers = self.draft.sellers
        total = self.draft.markets.total

        def by_market(values: Array) -> Array:
            sums = np.bincount(sellers.market, np.abs(values), total.size)
            return sums.astype(float, copy=False).reshape(total.shape)

        output = np.abs(z[self.draft.output])
        mean_cost = (output * costs).sum(axis=1, keepdims=True) / output.sum(axis=1, keepdims=True)
        sold = z[sellers.sold]
        mean_revenue = by_market(sold * sellers.marginal_revenues(z)) / by_market(sold)
        return np.where(mean_cost > 0, MOST_OVER_MARGINS * (mean_revenue + mean_cost), np.inf)

    def _most_for_ranking(self, costs: Array, is_marginal: np.ndarray) -> Array:
        """By commodity: where only their costs rank several marginal plants, those must show."""
        is_ranked = is_marginal & self.draft.sellers.ranked_by_cost
        dearest = (is_ranked * costs).max(axis=1, keepdims=True)
        is_contested = (is_ranked.sum(axis=1, keepdims=True) > 1) & (dearest > 0)
        return np.where(is_contested, MOST_OVER_RANKED_COSTS * dearest, np.inf)
