"""The methods of `ds.evosim` that set a result against another."""

import warnings

import xarray as xr

from evosim.analysis import measures, periods, selection, units, welfare
from evosim.analysis.economics import Economics
from evosim.analysis.measures import named


class Comparisons(Economics):
    def difference(self, other: xr.Dataset) -> xr.Dataset:
        """This trajectory's results less the `other` run's; NaN where only one has a label."""
        names = ["production", "price", "profit", "cost_of_change"]
        given, other = other, selection.alike(other, self._ds)
        names += [n for n in ("sales", "flow", "link_price") if n in self._ds and n in other]
        mine, theirs = xr.align(
            *periods.on_common_periods([units.unlabelled(self._ds[names]), other[names]]),
            join="outer",
        )
        changes = {name: f"difference in {mine[name].long_name}" for name in names}
        found = xr.Dataset({n: named(mine[n] - theirs[n], n, text) for n, text in changes.items()})
        return units.labelled_as_both(found, self._ds, selection.with_dimensions(given))

    def consumer_surplus_change(self, baseline: xr.Dataset | None = None) -> xr.DataArray:
        """What consumers gain from each period's price, against the period before or a `baseline`.

        It is measured along that period's own demand curve. The level of consumer surplus is not
        offered, because it is infinite for elasticities up to 1.
        """
        if measures.given(self._ds, "demand_substitutes", 0).any():
            raise ValueError(
                "`consumer_surplus_change` cannot be combined with `demand.substitutes`: the area "
                "under one curve depends on the order in which the prices are taken to move."
            )
        selection.warn_unless_whole(self._ds)
        price = self._ds.price
        if baseline is None:
            before = measures.earlier(price)
        else:
            other = selection.alike(baseline, self._ds)[["price"]]
            before = periods.spelt_like(other, self._ds).price
        gain = measures.surplus_gain(self._ds, before)
        return self._money(gain, "consumer_surplus_change", "change in consumer surplus")

    def welfare(self, baseline: xr.Dataset, by: str = "owner") -> xr.DataArray:
        """Each party's gain against a `baseline` run, in each period that the two share.

        The parties are consumers, firms grouped `by` "owner", "firm", "region" or a tag, and any
        taxes, tariffs and links' rents. Their sum is the change in welfare.
        """
        ds = self._whole_network("welfare", tolls=True)
        baseline = selection.as_baseline(baseline, ds, by)
        if measures.run_dims(ds) or measures.run_dims(baseline):
            raise ValueError("`welfare` compares two runs. Choose each from its sweep first.")
        if welfare.markets_differ(ds, baseline):
            warnings.warn(
                "Only one of the runs has some of the markets. Their profits count, but their "
                "consumers' gain cannot be measured, so the sum is not the change in welfare.",
                stacklevel=2,
            )
        gains = welfare.gains(ds, baseline, by, consumers=True) * measures.duration(ds)
        return self._money(gains, "welfare", "gain against the baseline").transpose("time", "party")
