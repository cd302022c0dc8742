"""The equilibrium of regions with linear demand, as the minimum of one convex quadratic program.

It minimises costs, less the area under demand, plus ½·conduct·s'Bs for each owner's sales s in each
region, where B holds the slopes. Its optimality conditions are then those of every owner, provided
that B is symmetric and all pay one `tax.rate`. Consecutive periods are planned together, joined by
their costs of change, so firms that do not look ahead take one period at a time.

Every array runs over periods first.
"""

from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from benchmarks.judges.quadratic import (
    ABSENT,
    Array,
    Program,
    Solver,
    Unsolved,
    values_of,
    with_clarabel,
    with_piqp,
)
from benchmarks.judges.stored_inputs import Stored


class Plans(Program):
    """All that firms can do, and the costs that are linear in it, whatever the form of demand."""

    def __init__(self, ds: xr.Dataset) -> None:
        super().__init__()
        self.given = given = Stored(ds)
        self.money = float(np.nanmean(np.fmax(given.demand_price, given.demand_intercept)))
        sizes = np.fmax(given.demand_quantity, given.demand_intercept / given.demand_slope)
        self.quantity = float(np.nanmean(sizes))
        self._production()
        self._changes()
        self._trade()
        self._limits()

    def _production(self) -> None:
        given = self.given
        self.production = self.variables(given.capacity > 0, given.floor, given.capacity)
        self.charge(self.production, given.cost_per_unit + given.tax_per_unit)

    def _changes(self) -> None:
        given = self.given
        costly = given.cost_per_increase + given.cost_per_decrease > 0
        self.rise, self.fall = self.variables(costly), self.variables(costly)
        self.charge(self.rise, given.cost_per_increase)
        self.charge(self.fall, given.cost_per_decrease)
        before = np.zeros(costly.shape)
        before[0] = given.previous_production[0]
        change = self.equal.rows(costly, before)
        self.equal.add(change, self.production)
        self.equal.add(change[1:], self.production[:-1], -1)
        self.equal.add(change, self.rise, -1)
        self.equal.add(change, self.fall)

    def _reached(self) -> Array:
        """Where a firm's goods can be, by (period, firm, place, commodity)."""
        given, reached = self.given, []
        for is_open in given.link_capacity > 0:
            ends = given.start[is_open], given.end[is_open]
            graph = sparse.csr_matrix((np.ones(is_open.sum()), ends), (given.places,) * 2)
            reached.append(np.isfinite(shortest_path(graph, indices=given.home)))
        return np.array(reached)[..., None] & (self.production != ABSENT)[:, :, None]

    def _trade(self) -> None:
        given, reached = self.given, self._reached()
        regions, firms = given.is_market.shape[1], np.arange(len(given.home))
        self.sales = self.variables(reached[:, :, :regions] & given.is_market[:, None])
        self.charge(self.sales, given.tariff)
        is_open = by_link(given.link_capacity > 0)
        self.shipment = self.variables(reached[:, :, given.start] & is_open)
        self.bulk = given.bulk[:, :, None]
        self.charge(self.shipment, self.bulk * by_link(given.link_cost))
        self.balance = balance = self.equal.rows(reached)
        self.equal.add(balance[:, firms, given.home], self.production)
        self.equal.add(balance[:, :, :regions], self.sales, -1)
        self.equal.add(balance[:, :, given.start], self.shipment, -1)
        self.equal.add(balance[:, :, given.end], self.shipment, 1 - by_link(given.link_loss))

    def _limits(self) -> None:
        given, add = self.given, self.at_most.add
        links, caps, own = (
            self.at_most.rows(np.isfinite(limit), limit)
            for limit in (given.link_capacity, given.shared_limit, given.constraint_limit)
        )
        add(by_link(links), self.shipment, self.bulk)
        add(caps[..., None, None], self.production[:, None], given.shared_use)
        add(own[..., None], self.production[:, :, None], given.constraint_use)


class ConvexProgram(Plans):
    """The periods of `ds`, which start from its first `previous_production`."""

    def __init__(self, ds: xr.Dataset) -> None:
        super().__init__(ds)
        self.intercept, self.slopes = self.given.lines()
        self._refuse_what_is_not_quadratic()
        self._rising_costs()
        self._demand()

    def _refuse_what_is_not_quadratic(self) -> None:
        given = self.given
        needs = {
            "linear demand": given.linear | ~given.is_market,
            "symmetric substitutes": np.isclose(self.slopes, self.slopes.mT, rtol=1e-9, atol=0),
            "one tax.rate": given.tax_rate == given.tax_rate[:, :1, :1],
            "linear marginal costs": (given.cost_elasticity == 1) | np.isinf(given.cost_scale),
            "linear congestion": (given.link_elasticity == 1) | np.isinf(given.link_scale),
            "floors of 0 or more": given.floor >= 0,
        }
        if lacking := [need for need, met in needs.items() if not met.all()]:
            raise NotImplementedError(f"The convex program needs {', '.join(lacking)}.")

    def _rising_costs(self) -> None:
        given = self.given
        self.curvature.add(self.production, self.production, 1 / given.cost_scale)
        load = self.variables(np.isfinite(given.link_scale), -np.inf)
        sums = self.equal.rows(load != ABSENT)
        self.equal.add(sums, load, -1)
        self.equal.add(by_link(sums), self.shipment, self.bulk)
        self.curvature.add(load, load, 1 / given.link_scale)

    def _demand(self) -> None:
        given = self.given
        kept = 1 - given.tax_rate[:, :1, :1]
        slopes = kept[..., None] * self.slopes
        self.total = total = self.variables(given.is_market, -np.inf)
        sums = self.equal.rows(given.is_market)
        self.equal.add(sums, total, -1)
        self.equal.add(sums[:, None], self.sales)
        self.charge(total, -kept * self.intercept)
        self.curvature.add(total[..., None], total[..., None, :], slopes)
        period, firm, sister = np.nonzero(given.owner[:, :, None] == given.owner[:, None])
        self.curvature.add(
            self.sales[period, firm][..., None],
            self.sales[period, sister][..., None, :],
            given.conduct[period, firm][..., None, None] * slopes[period],
        )

    def prices(self, solver: Solver, tolerance: float) -> tuple[Array, float]:
        """By (period, region, commodity), and the solver's seconds."""
        solution, seconds = solver(self.matrices(self.quantity, self.money), tolerance)
        total = self.quantity * values_of(self.total, solution)
        prices = self.intercept - (self.slopes @ total[..., None])[..., 0]
        return np.where(self.given.is_market, prices, np.nan), seconds


def by_link(values: Array) -> Array:
    """From (period, link) to the axes of shipments."""
    return values[:, None, :, None]


def each_period(ds: xr.Dataset) -> list[xr.Dataset]:
    return [ds.isel(time=[k]) for k in range(ds.sizes["time"])]


def price_error(program: ConvexProgram, prices: Array) -> float:
    """The largest distance from the stored prices, over the intercept."""
    errors = np.abs(prices - program.given.price) / program.intercept
    same_markets = np.array_equal(np.isnan(prices), np.isnan(program.given.price))
    return float(np.nanmax(errors)) if same_markets else np.inf


def disagreement(ds: xr.Dataset) -> float:
    """The largest `price_error` of a run whose firms do not look ahead."""

    def prices(program: ConvexProgram) -> Array:
        with suppress(Unsolved):
            return program.prices(with_piqp, 1e-12)[0]
        return program.prices(with_clarabel, 1e-11)[0]

    return max(price_error(each, prices(each)) for each in map(ConvexProgram, each_period(ds)))
