"""The methods of `ds.evosim` that sum up or arrange the runs of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from evosim.analysis import ledger, measures, runs
from evosim.analysis.batches import by_batch, by_periods
from evosim.analysis.economics import Economics
from evosim.analysis.measures import total


class Summaries(Economics):
    def summary(self) -> pd.DataFrame:
        """Averages over time: a row for each commodity, and in a sweep for each run too.

        Regions' prices and `hhi` are weighted by their consumption, and periods by their duration.
        Money is for a unit of time.
        """
        ds = self._ds
        means = by_batch(lambda batch: Summaries(batch)._means(), ds)
        if "status" in ds.variables and measures.run_dims(ds):
            means["status"] = ds["status"].variable
        return measures.tabulate(means, [*measures.run_dims(ds), "commodity"])

    def _means(self) -> xr.Dataset:
        ds = self._whole_network("summary", tolls=True)
        still = self.stood_still().where(ds.production.notnull()).mean("firm")
        columns = {
            "price": measures.across_regions(ds, ds.price),
            "output": total(ds.production),
            "hhi": measures.across_regions(ds, self.hhi()),
        }
        money = {"profit": total(ledger.profit(ds)), "cost_of_change": total(ds.cost_of_change)}
        if "shipment" in ds:
            money["transport_cost"] = total(ledger.transport_costs(ds))
        if "tariff" in ds:
            money["tariff_revenue"] = total(self.tariff_revenue(), "region")
        if "tax_revenue" in ds:
            money["tax_revenue"] = ledger.taxes_paid(ds)
        means = measures.time_mean(ds, columns | {"stood_still": still}, money)
        return means[[*columns, *money, "stood_still"]]

    def bands(
        self, values: str | xr.DataArray = "price", quantiles: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> xr.DataArray:
        """`quantiles` over the runs of `values`: a variable, or an array such as `hhi()`."""
        data = self._ds[values] if isinstance(values, str) else values
        data = data if measures.run_dims(data) else data.expand_dims("run")
        dims = measures.run_dims(data)
        return by_periods(lambda part: part.quantile(list(quantiles), dims, keep_attrs=True), data)

    def grid(self) -> xr.Dataset:
        """A full grid of runs, with a dimension for each swept key in place of `run`."""
        return runs.on_grid(self._ds)

    def drivers(self, values: str | xr.DataArray = "price", **selection: Any) -> pd.DataFrame:
        """A sweep's keys, the most influential first, for a variable or an array.

        `effect` is a key's share of the variance over the runs, with its interactions, and `low`
        to `high` its 95% interval. `alone` leaves the interactions out. `direction` is 1 or -1 if
        the values rise or fall with the key. A `selection` such as `commodity=` narrows them.
        """
        from evosim.analysis.drivers import drivers

        return drivers(self._ds, values, selection)
