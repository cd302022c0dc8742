"""The methods of `ds.evosim` that give an economic measure as a labelled array."""

import numpy as np
import xarray as xr

from evosim.analysis import ledger, margins, measures, network, selection, units
from evosim.analysis.measures import named, total
from evosim.analysis.offered import MEASURES


class Economics:
    def __init__(self, dataset: xr.Dataset) -> None:
        if "production" not in dataset:
            raise ValueError(
                "This Dataset has no `production`: it is no trajectory, or no run began."
            )
        self._ds = selection.with_dimensions(dataset)

    def shares(self) -> xr.DataArray:
        """Each firm's share of the sales in each market; NaN unless those are positive.

        A firm that buys for its store has none, and what it buys counts among the others' sales.
        """
        selection.warn_unless_whole(self._ds)
        sold = measures.sold(self._ds)
        shares = sold / measures.market_size(self._ds, sold)
        return self._measure("share", shares)

    def hhi(self) -> xr.DataArray:
        """The sum of the owners' squared shares, from near 0 up to 1 for a monopoly."""
        shares = self.shares()
        squares = shares * measures.owner_total(self._ds, shares)
        return self._measure("hhi", total(squares))

    def markups(self) -> xr.DataArray:
        """The Lerner index, (p - marginal cost) / |p|, where p is the price after tax.

        With regions the cost is that of a unit delivered to each. It is NaN where nothing is sold,
        where p is 0, and where a store sells while its firm makes nothing.
        """
        ds = self._whole_network("markups", tolls=True)
        kept = margins.after_tax(ds, ds.price)
        cost = margins.marginal_cost(ds)
        if measures.has_stores(ds):
            cost = cost.where(~measures.stores(ds) | (ds.production != 0))
        if "region" in ds.dims:
            tax = measures.given(ds, "tax_per_unit", 0)  # paid on what is lost on the way, too
            cost = network.Network(ds).delivered(cost + tax) - tax
        size = measures.divisor(abs(kept), measures.price_scale(ds, ds.price))
        lerner = ((kept - cost) / size).where((measures.sold(ds) != 0) & np.isfinite(cost))
        return self._measure("markup", lerner)

    def revenue(self) -> xr.DataArray:
        """Price times sales, over all regions, after taxes and tariffs."""
        return self._measure("revenue", ledger.revenue(self._whole_network("revenue")))

    def costs(self) -> xr.DataArray:
        """Production costs, with any annuities and storage costs.

        Revenue less these, transport costs and `cost_of_change` is profit.
        """
        return self._measure("cost", ledger.costs(self._ds))

    def investment_costs(self) -> xr.DataArray:
        """The part of `costs` that is annuities on added capacity."""
        return self._measure("investment_cost", ledger.paid(self._ds, "annuities"))

    def storage_costs(self) -> xr.DataArray:
        """The part of `costs` that is paid on what is put into storage."""
        return self._measure("storage_cost", ledger.paid(self._ds, "storage cost"))

    def transport_costs(self) -> xr.DataArray:
        """What each firm pays in link charges and link prices; 0 without links."""
        ds = self._whole_network("transport_costs", tolls=True)
        return self._measure("transport_cost", ledger.transport_costs(ds))

    def consumption(self) -> xr.DataArray:
        """All firms' sales in each market."""
        selection.warn_unless_whole(self._ds)
        return self._measure("consumption", measures.consumption(self._ds))

    def net_trade(self) -> xr.DataArray:
        """What each region sends out, less what arrives there."""
        ds = self._with("location", "net_trade", "regions")
        selection.warn_unless_whole(ds)
        exports = total(measures.supply(ds) * (ds.location == ds.region) - ds.sales)
        return self._measure("net_trade", exports)

    def congestion_rents(self) -> xr.DataArray:
        """Each link's price times its load, which is its capacity wherever it has a price."""
        ds = self._with("link_price", "congestion_rents", "links")
        full = measures.duration(ds) * network.capacity(ds).where(ds.link_price > 0, 0)
        return self._measure("congestion_rent", ds.link_price * full)

    def tariff_revenue(self) -> xr.DataArray:
        """The tariffs that all firms pay in each market."""
        ds = self._with("location", "tariff_revenue", "regions")
        selection.warn_unless_whole(ds)
        paid = measures.duration(ds) * total(measures.given(ds, "tariff", 0) * ds.sales)
        return self._measure("tariff_revenue", paid)

    def stood_still(self) -> xr.DataArray:
        """True where an output is what it was the period before, to rounding error.

        In a sweep it is 1 or 0, and NaN where a run has no such output.
        """
        x = self._ds.production
        still = abs(x - self._ds.previous_production) <= 1e-12 * abs(x)
        still = still.where(x.notnull()) if measures.run_dims(x) else still
        return self._measure("stood_still", still)

    def _measure(self, name: str, values: xr.DataArray) -> xr.DataArray:
        measure = MEASURES[name]
        return named(values, name, measure.long_name, units.unit(self._ds, measure.unit))

    def _money(self, values: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
        return named(values, name, long_name, units.unit(self._ds, "money"))

    def _with(self, variable: str, measure: str, key: str) -> xr.Dataset:
        if variable not in self._ds:
            raise ValueError(f"`{measure}` has no meaning without `{key}`.")
        return self._ds

    def _whole_network(self, measure: str, tolls: bool = False) -> xr.Dataset:
        selection.require_network(self._ds, measure)
        if tolls:
            selection.require_shippers(self._ds, measure)
        return self._ds
