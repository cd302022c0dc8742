"""The check's own formulas, as far as several of its parts need them."""

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.measures import duration, earlier, given, total


def demand(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The price, how fast it falls, and its usual size: on a line, the price may be 0."""
    price, slope = measures.inverse_demand(ds, measures.consumption(ds))
    return price, slope, measures.price_scale(ds, price)


def by_commodity(scale: xr.DataArray) -> xr.DataArray:
    """The size of a commodity's prices away from its markets; the others' if it has none."""
    if "region" not in scale.dims:
        return scale
    mean = scale.mean("region")
    return mean.fillna(mean.mean("commodity")).fillna(1)


def takings(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    """Each firm's sales of each commodity at these prices, over all its markets and the period."""
    sales = measures.sales(ds)
    return duration(ds) * measures.over_regions((price * sales).where(sales != 0, 0))


def costs_of_change(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """For each unit of increase, and of decrease."""
    either = ds.cost_per_change
    return given(ds, "cost_per_increase", either), given(ds, "cost_per_decrease", either)


def volume(ds: xr.Dataset) -> xr.DataArray:
    """What a commodity's rates are accurate relative to."""
    return total(measures.throughput(ds)) + measures.over_regions(measures.saturation(ds))


def permit_volume(ds: xr.Dataset) -> xr.DataArray:
    """What a bank of permits is accurate relative to."""
    limit = ds.shared_limit.where(np.isfinite(ds.shared_limit), 0)
    used = abs(ds.shared_use * ds.production).sum(["firm", "commodity"])
    return duration(ds) * (abs(limit) + used) + abs(ds.shared_bank)


def link_volume(ds: xr.Dataset) -> xr.DataArray:
    """What a link's load is accurate relative to."""
    loads = given(ds, "bulk", 1) * volume(ds).broadcast_like(ds.production)
    return loads.max(["firm", "commodity"])


def limit_price_size(use: xr.DataArray, price_size: xr.DataArray) -> xr.DataArray:
    """An error in a shared limit's price counts as it does for the output that it moves most."""
    sizes = price_size / abs(use).where(use != 0)
    return sizes.min(["firm", "commodity"]).fillna(price_size.mean("commodity"))


def capacity(ds: xr.Dataset) -> xr.DataArray:
    """What each plant can make in the period."""
    share = given(ds, "availability", 1)
    return (share * (ds.capacity + given(ds, "added_capacity", 0))).where(share != 0, 0)


def delayed(values: xr.DataArray, delay: xr.DataArray) -> xr.DataArray:
    """The values of `delay` periods ago; 0 before the run."""
    found = values.where(delay == 0, 0)
    longest = int(min(float(delay.max()), values.sizes["time"]))
    for steps in range(1, longest + 1):
        values = earlier(values)
        found = found.where(delay != steps, values.fillna(0))
    return found


def surviving(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """The share of last period's added capacity that is left. `prefix` is "" or "link_"."""
    lengths = (duration(ds) * xr.ones_like(ds.residual)).where(ds.residual.notnull())
    elapsed = earlier(lengths).fillna(0)
    return (1 - given(ds, f"{prefix}investment_depreciation", 0)) ** elapsed


def annuity(ds: xr.Dataset, prefix: str) -> xr.DataArray:
    """On a unit of added capacity; none while investment is barred. `prefix` is "" or "link_"."""
    cost = given(ds, f"{prefix}investment_cost", np.inf)
    return cost.where(cost < np.inf, 0)
