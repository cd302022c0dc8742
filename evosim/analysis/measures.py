"""Economics computed on demand from a trajectory's outputs and stored inputs.

Everything broadcasts, so it serves a sweep as it does a run, and is NaN where a run has no value.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from evosim.market.catalogue import KEYS, OUTSIDE_SUPPLIES, RESULTS
from evosim.trajectory.members import PERIOD_ORDER, REGIONAL
from evosim.trajectory.units import cf_attribute

OWN_DIMS = ("time", "firm", "region", "hub", "link", "commodity", "substitute", "constraint", "cap")
SUPPLY_TERMS = ("production", "storage_in", "storage_out")
NOISE = 1e-9  # a difference this small, relative to its terms, cannot be told from 0


def run_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions that tell runs apart: `run`, or a grid's keys."""
    dims = data.production.dims if isinstance(data, xr.Dataset) else data.dims
    return [str(dim) for dim in dims if dim not in (*OWN_DIMS, "group")]


def named(values: xr.DataArray, name: str, long_name: str, unit: str = "") -> xr.DataArray:
    ordered = values.transpose(*run_dims(values), *OWN_DIMS, missing_dims="ignore")
    attrs = {"long_name": long_name} | cf_attribute(unit)
    return ordered.drop_attrs(deep=False).rename(name).assign_attrs(attrs)


def tabulate(columns: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """A table indexed by `dims`, with a sweep's settings ahead of the figures."""
    frame = columns.drop_vars(PERIOD_ORDER, errors="ignore").to_dataframe(dims)
    return frame[[*(name for name in frame if name not in columns.data_vars), *columns.data_vars]]


def total(values: xr.DataArray, dim: str = "firm") -> xr.DataArray:
    """The sum, which is NaN only where all its terms are."""
    return values.sum(dim, min_count=1)


def numbered(like: xr.DataArray, first: int = 0) -> xr.DataArray:
    """A number for each entry, counting from `first`."""
    return like.copy(data=first + np.arange(like.size).reshape(like.shape))


def has_values(variable: xr.DataArray) -> xr.DataArray:
    """For each run of a sweep, whether it has this variable. One that lacks it has only NaN."""
    return variable.notnull().any([dim for dim in variable.dims if dim in OWN_DIMS])


def sign_of(ds: xr.Dataset, variable: str) -> xr.DataArray | None:
    """The variable; or for a result that was dropped, an input that shows that it belongs there."""
    if variable in ds:
        return ds[variable]
    result = RESULTS.get(variable)
    if result is None or not all(dim in ds.coords for dim in result.dims):
        return None
    switches = (KEYS[key].variable for key in result.only_with or ())
    return next((ds[name] for name in switches if name in ds), None)


def duration(ds: xr.Dataset) -> xr.DataArray:
    return given(ds, "duration", 1)


def mean(ds: xr.Dataset, rate: xr.DataArray) -> xr.DataArray:
    """Over time, weighted by duration."""
    if "time" not in duration(ds).dims:
        return rate.mean("time")
    return rate.weighted(duration(ds)).mean("time")


def time_mean(
    ds: xr.Dataset, rates: Mapping[str, xr.DataArray], amounts: Mapping[str, xr.DataArray]
) -> xr.Dataset:
    """Means weighted by duration. `amounts` are for whole periods, and become rates first."""
    rates = {**rates, **{name: v / duration(ds) for name, v in amounts.items()}}
    return xr.Dataset({name: mean(ds, rate) for name, rate in rates.items()})


def has_stores(ds: xr.Dataset) -> bool:
    return "storage_in" in ds


def supply(ds: xr.Dataset) -> xr.DataArray:
    """What each firm has to sell, at its plant."""
    if not has_stores(ds):
        return ds.production
    return ds.production + given(ds, "storage_out", 0) - given(ds, "storage_in", 0)


def throughput(ds: xr.Dataset) -> xr.DataArray:
    """The size of the terms of `supply`."""
    if not has_stores(ds):
        return abs(ds.production)
    return abs(ds.production) + given(ds, "storage_in", 0) + given(ds, "storage_out", 0)


def stores(ds: xr.Dataset) -> xr.DataArray:
    """Whether a firm can hold a commodity, now or at another time."""
    room = (given(ds, "storage_capacity", 0) > 0) | (given(ds, "storage_initial", 0) > 0)
    return (room & ds.production.notnull()).any("time") & ds.production.notnull()


def may_buy(ds: xr.Dataset) -> xr.DataArray:
    """The most that each firm may buy in each market for its store."""
    if not has_stores(ds):
        return xr.DataArray(0.0)
    most = given(ds, "storage_rate", np.inf).where(stores(ds), 0)
    return most.where(ds.location == ds.region, 0) if "region" in ds.dims else most


def sold(ds: xr.Dataset) -> xr.DataArray:
    """Sales, in which a firm that buys for its store counts as selling nothing."""
    return sales(ds).where(~((sales(ds) < 0) & (may_buy(ds) > 0)), 0)


def sales(ds: xr.Dataset) -> xr.DataArray:
    """By firm and market: a commodity, in each region if there are any."""
    return ds.sales if "region" in ds.dims else supply(ds)


def consumption(ds: xr.Dataset) -> xr.DataArray:
    """By market: all firms' sales, and any supply from outside the firms."""
    consumed = total(sales(ds))
    for name in OUTSIDE_SUPPLIES:
        consumed = consumed + given(ds, name, 0)
    return consumed


def over_regions(values: xr.DataArray) -> xr.DataArray:
    return total(values, "region") if "region" in values.dims else values


def with_substitutes(ds: xr.Dataset, amounts: xr.DataArray, back: bool = False) -> xr.DataArray:
    """Add what the other commodities weigh on each price; `back` transposes the weights."""
    if "demand_substitutes" not in ds:
        return amounts
    weights = ds.demand_substitutes.reindex(substitute=ds.commodity.values).fillna(0)
    if back:
        weights = weights.rename(commodity="substitute", substitute="commodity")
    return amounts + xr.dot(
        weights, amounts.fillna(0).rename(commodity="substitute"), dim="substitute"
    )


def earlier(values: xr.DataArray) -> xr.DataArray:
    """Each period's predecessor in its own run, across the gaps that aligning runs leaves."""
    axis = values.get_axis_num("time")
    if PERIOD_ORDER not in values.coords:
        return values.copy(data=_last_known(values.values, axis))
    own_order = values[PERIOD_ORDER].variable.set_dims(values.sizes).values.argsort(axis)
    before = _last_known(np.take_along_axis(values.values, own_order, axis), axis)
    return values.copy(data=np.take_along_axis(before, own_order.argsort(axis), axis))


def _last_known(values: np.ndarray, axis: int) -> np.ndarray:
    """For each entry along `axis`, the last one before it that is not NaN."""
    moved = np.moveaxis(values, axis, 0)
    steps = np.arange(len(moved)).reshape(-1, *[1] * (moved.ndim - 1))
    latest = np.maximum.accumulate(np.where(np.isnan(moved), 0, steps))
    held = np.take_along_axis(moved, latest, 0)
    before = np.full(moved.shape, np.nan)
    before[1:] = held[:-1]
    return np.moveaxis(before, 0, axis)


def given(ds: xr.Dataset, name: str, default: float | xr.DataArray) -> xr.DataArray:
    """An optional input, with its default for the runs that lack it."""
    return ds[name].fillna(default) if name in ds else xr.DataArray(default)


def owners(ds: xr.Dataset) -> xr.DataArray:
    """A firm without an owner owns itself."""
    firms = ds.firm.astype(object)
    if "owner" not in ds:
        return firms
    return ds.owner.where(ds.owner.notnull() & (ds.owner != ""), firms)


def owner_total(ds: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """For each firm, the sum over all the firms of its owner."""
    if "owner" not in ds:
        return values
    names = owners(ds)
    codes, distinct = pd.factorize(names.values.ravel())
    owner, values = xr.broadcast(names.copy(data=codes.reshape(names.shape)), values)
    rows = values.transpose(..., "firm")
    market = np.arange(rows.size).reshape(rows.shape) // rows.sizes["firm"]
    owner_in_market = market * len(distinct) + owner.transpose(*rows.dims).values
    groups, _ = pd.factorize(owner_in_market.ravel())
    sums = np.bincount(groups, rows.fillna(0).values.ravel())[groups].reshape(rows.shape)
    return rows.copy(data=sums).where(rows.notnull())


def leading(ds: xr.Dataset) -> xr.DataArray:
    """Whether each firm moves first."""
    if "leader" not in ds:
        return xr.zeros_like(ds.firm, bool)
    named = (ds.firm == ds.leader) | (owners(ds) == ds.leader)
    return owner_total(ds, named.astype(float)) > 0


def line(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The intercept and the slope of demand; NaN where it is not linear, or there is no market."""
    drop = ds.demand_price / ds.demand_elasticity
    quantity = ds.demand_quantity
    linear = (ds.get("demand_form", "") == "linear") & (quantity != 0)
    crowding = with_substitutes(ds, quantity) / quantity
    intercept = given(ds, "demand_intercept", ds.demand_price + drop * crowding)
    return intercept.where(linear), given(ds, "demand_slope", drop / quantity).where(linear)


def inverse_demand(ds: xr.Dataset, sold: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The price when these totals are `sold`, and how fast it falls there."""
    intercept, slope = line(ds)
    weight = with_substitutes(ds, sold)
    quantity = ds.demand_quantity.where(ds.demand_quantity != 0)
    # Substitutes move a curve by how far they are from their own reference quantities.
    along = weight - (with_substitutes(ds, quantity) - quantity)
    price = ds.demand_price * (along / quantity) ** (-1 / ds.demand_elasticity)
    fall = price / (ds.demand_elasticity * along)
    curved = slope.isnull()
    price = price.where(curved, intercept - slope * weight)
    if has_stores(ds):  # stores that buy all that is sold may outbid consumers
        outbid = emptied(ds) & (sales(ds) < 0).any("firm") & (ds.price > price)
        price = price.where(~outbid, ds.price)
    return price, fall.where(curved, slope)


def emptied(ds: xr.Dataset) -> xr.DataArray:
    """The markets in which stores may buy, and consumers get nothing."""
    size = total(abs(sales(ds))) + saturation(ds)
    return (abs(consumption(ds)) <= NOISE * size) & (may_buy(ds) > 0).any("firm")


def price_scale(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    """What a price is accurate relative to: itself, or on a line the intercept."""
    intercept = line(ds)[0]
    return price.where(intercept.isnull(), intercept)


def divisor(values: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    """NaN in place of values that are 0, or only rounding error beside terms of this `size`."""
    return values.where(abs(values) > NOISE * size)


def saturation(ds: xr.Dataset) -> xr.DataArray:
    """What a line buys at a price of 0, or else 0. Outputs are accurate to a share of that."""
    intercept, slope = line(ds)
    return (intercept / slope).fillna(0)


def market_size(ds: xr.Dataset, amounts: xr.DataArray | None = None) -> xr.DataArray:
    """Total sales, or other `amounts`, to divide by; NaN unless they are clearly positive."""
    amounts = sales(ds) if amounts is None else amounts
    size = divisor(total(amounts), total(abs(amounts)) + saturation(ds))
    return size.where(size > 0)


def across_regions(ds: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """The mean over any regions, weighted by consumption."""
    if "region" not in ds.dims:
        return values
    weights = market_size(ds).fillna(0)
    if REGIONAL in ds:  # the one market of a run without regions counts even if it is empty
        weights = weights.where(ds[REGIONAL] != 0, 1)
    return values.weighted(weights).mean("region")


def surplus_gain(ds: xr.Dataset, before: xr.DataArray) -> xr.DataArray:
    """The area under each period's demand curve between its price and the price `before`."""
    ds, before = xr.align(ds, before, copy=False)
    ratio = before / ds.price
    spending = ds.price * consumption(ds)
    rise = np.log(ratio.where(ratio > 0))
    exponent = (1 - ds.demand_elasticity) * rise
    safe = exponent.where(exponent != 0, 1)  # at an elasticity of 1 the area is a logarithm
    curved = spending * rise * (np.expm1(safe) / safe).where(exponent != 0, 1)
    intercept, slope = line(ds)
    # Nothing is bought above the intercept.
    fall = before.clip(max=intercept) - ds.price.clip(max=intercept)
    straight = fall * (consumption(ds) - fall / (2 * slope))
    return duration(ds) * curved.where(slope.isnull(), straight)
