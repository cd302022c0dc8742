"""The methods of `ds.evosim` that set a result against another."""

import warnings

import xarray as xr

from evosim.analysis import measures, pairing, periods, selection, units, welfare
from evosim.analysis.economics import Economics
from evosim.analysis.measures import named


class Comparisons(Economics):
    def difference(self, other: xr.Dataset) -> xr.Dataset:
        """This trajectory's results less the `other`'s; NaN, with a warning, where one lacks them.

        One run serves all of a sweep's. Two grids are matched along the dimensions that they share,
        and two sets of runs by the swept keys that vary in both.
        """
        ds, other = pairing.paired(self._ds, other)
        pairing.require_overlap(ds, other)
        names = ["production", "price", "profit", "cost_of_change"]
        names += [n for n in ("sales", "flow", "link_price") if n in ds and n in other]
        results = [units.unlabelled(each)[names] for each in (ds, other)]
        mine, theirs = xr.align(*periods.on_common_periods(results), join="outer")
        changes = {name: f"difference in {mine[name].long_name}" for name in names}
        found = xr.Dataset({n: named(mine[n] - theirs[n], n, text) for n, text in changes.items()})
        if found.production.isnull().all():
            raise ValueError(
                "The run and its baseline have no firm in common. Their prices still compare, as "
                "`ds.price - baseline.price`, and their profits in `ds.evosim.welfare(baseline)`."
            )
        pairing.warn_of_gaps(_gaps(mine, theirs), "periods, firms, markets or links")
        return units.labelled_as_both(found, ds, selection.with_dimensions(other))

    def consumer_surplus_change(self, baseline: xr.Dataset | None = None) -> xr.DataArray:
        """What consumers gain from each period's price, against the period before or a `baseline`.

        It is measured along that period's own demand curve. The level of consumer surplus is not
        offered, because it is infinite for elasticities up to 1. Runs are paired as in
        `difference`.
        """
        ds = self._ds
        welfare.require_no_substitutes(ds)
        selection.warn_unless_whole(ds)
        if baseline is None:
            before = measures.earlier(ds.price)
        else:
            ds, baseline = pairing.common(*pairing.paired(ds, _with_production(baseline)))
            before = units.unlabelled(baseline).price
            gaps = _gaps(*xr.align(ds[["price"]], baseline[["price"]], join="outer"))
            pairing.warn_of_gaps(gaps, "periods or markets")
            pairing.warn_of_units(ds, baseline)
        gain = measures.surplus_gain(ds, before)
        return self._money(gain, "consumer_surplus_change", "change in consumer surplus")

    def welfare(self, baseline: xr.Dataset, by: str = "owner") -> xr.DataArray:
        """Each party's gain against a `baseline`, in each period that the two share.

        The parties are consumers, firms grouped `by` "owner", "firm", "region" or a tag, and any
        taxes, tariffs and links' rents. Their sum is the change in welfare. Runs are paired as in
        `difference`.
        """
        ds, baseline = pairing.paired(self._ds, baseline)
        baseline = selection.with_dimensions(baseline)
        welfare.require_no_substitutes(ds)
        for each in (ds, baseline):
            selection.require_network(each, "welfare")
            selection.require_shippers(each, "welfare")
            selection.warn_unless_whole(each)
        ds, baseline = pairing.common(ds, baseline)
        if welfare.markets_differ(ds, baseline):
            warnings.warn(
                "Only one of the runs has some of the markets. Their profits count, but their "
                "consumers' gain cannot be measured, so the sum is not the change in welfare.",
                stacklevel=2,
            )
        pairing.warn_of_gaps(~(pairing.solved(ds) & pairing.solved(baseline)), "periods")
        pairing.warn_of_units(ds, baseline)
        gains = welfare.gains(ds, baseline, by, consumers=True) * measures.duration(ds)
        gains = self._money(gains, "welfare", "gain against the baseline")
        return gains.transpose(..., "time", "party")


def _with_production(baseline: xr.Dataset) -> xr.Dataset:
    """Prices alone will do as a baseline. Pairing asks of outputs only which of them are known."""
    if isinstance(baseline, xr.Dataset) and "price" in baseline and "production" not in baseline:
        regions = [dim for dim in baseline.price.dims if dim == "region"]
        return baseline.assign(production=baseline.price.max(regions))
    return baseline


def _gaps(mine: xr.Dataset, theirs: xr.Dataset) -> xr.DataArray:
    """For each pair of runs: whether only one has some result, or they share none at all."""
    gaps = xr.DataArray(False)
    for name in mine:
        first = mine[name].reset_coords(drop=True).notnull()
        second = theirs[name].reset_coords(drop=True).notnull()
        within = [dim for dim in first.dims if dim in measures.OWN_DIMS]
        gaps = gaps | (first != second).any(within)
        if name == "price":
            gaps = gaps | ~(first & second).any(within)
    return gaps
