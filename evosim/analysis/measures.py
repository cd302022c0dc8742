"""Economics computed on demand from a trajectory's outputs and stored inputs.

Everything broadcasts, so it serves a sweep as it does a run, and is NaN where a run has no value.
"""

import numpy as np
import pandas as pd
import xarray as xr

OWN_DIMS = ("time", "firm", "region", "hub", "link", "commodity", "substitute", "constraint", "cap")
NOISE = 1e-9  # a difference this small, relative to its terms, cannot be told from 0


def run_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions that tell runs apart: `run`, or a grid's keys."""
    dims = data.production.dims if isinstance(data, xr.Dataset) else data.dims
    return [str(dim) for dim in dims if dim not in OWN_DIMS]


def named(values: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
    ordered = values.transpose(*run_dims(values), *OWN_DIMS, missing_dims="ignore")
    return ordered.drop_attrs(deep=False).rename(name).assign_attrs(long_name=long_name)


def tabulate(columns: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """A table indexed by `dims`, with a sweep's settings ahead of the figures."""
    frame = columns.to_dataframe(dims)
    return frame[[*(name for name in frame if name not in columns.data_vars), *columns.data_vars]]


def total(values: xr.DataArray, dim: str = "firm") -> xr.DataArray:
    return values.sum(dim, min_count=1)


def earlier(values: xr.DataArray) -> xr.DataArray:
    """Each period's predecessor in its own run, across the gaps that aligning runs leaves."""
    moved = np.moveaxis(values.values, values.get_axis_num("time"), 0)
    steps = np.arange(len(moved)).reshape(-1, *[1] * (moved.ndim - 1))
    held = np.take_along_axis(moved, np.maximum.accumulate(np.where(np.isnan(moved), 0, steps)), 0)
    return values.copy(data=np.moveaxis(held, 0, values.get_axis_num("time"))).shift(time=1)


def given(ds: xr.Dataset, name: str, default: float | xr.DataArray) -> xr.DataArray:
    """An optional input, with its default for the runs that lack it."""
    return ds[name].fillna(default) if name in ds else xr.DataArray(default)


def owners(ds: xr.Dataset) -> xr.DataArray:
    firms = ds.firm.astype(object)
    return ds.owner.where(ds.owner.notnull() & (ds.owner != ""), firms) if "owner" in ds else firms


def owner_total(ds: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """For each firm, the sum over all the firms of its owner."""
    if "owner" not in ds:
        return values
    names = owners(ds)
    codes, distinct = pd.factorize(names.values.ravel())
    owner, values = xr.broadcast(names.copy(data=codes.reshape(names.shape)), values)
    rows = values.transpose(..., "firm")
    markets = np.arange(rows.size).reshape(rows.shape) // rows.sizes["firm"]
    groups = pd.factorize((markets * len(distinct) + owner.transpose(*rows.dims).values).ravel())[0]
    sums = np.bincount(groups, rows.fillna(0).values.ravel())[groups].reshape(rows.shape)
    return rows.copy(data=sums).where(rows.notnull())


def leading(ds: xr.Dataset) -> xr.DataArray:
    """Whether each firm moves first."""
    if "leader" not in ds:
        return xr.zeros_like(ds.firm, bool)
    named = (ds.firm == ds.leader) | (owners(ds) == ds.leader)
    return owner_total(ds, named.astype(float)) > 0


def line(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The intercept and the slope of demand; NaN where it is not linear."""
    drop = ds.demand_price / ds.demand_elasticity
    linear = ds.get("demand_form", "") == "linear"
    intercept = given(ds, "demand_intercept", ds.demand_price + drop)
    return intercept.where(linear), given(ds, "demand_slope", drop / ds.demand_quantity).where(
        linear
    )


def inverse_demand(ds: xr.Dataset, output: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The price at a total `output`, and how fast it falls there."""
    intercept, slope = line(ds)
    price = ds.demand_price * (output / ds.demand_quantity) ** (-1 / ds.demand_elasticity)
    fall = price / (ds.demand_elasticity * output)
    return price.where(slope.isnull(), intercept - slope * output), fall.where(
        slope.isnull(), slope
    )


def price_scale(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    """What a price is accurate relative to: itself, or on a line the intercept."""
    intercept = line(ds)[0]
    return price.where(intercept.isnull(), intercept)


def divisor(values: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    """NaN in place of values that are 0, or only rounding error beside terms of this `size`."""
    return values.where(abs(values) > NOISE * size)


def market_size(ds: xr.Dataset) -> xr.DataArray:
    """Total output, to divide by; NaN unless it is clearly positive."""
    intercept, slope = line(ds)
    # On a line, outputs are only as accurate as a share of what would be bought at a price of 0.
    made = divisor(total(ds.production), total(abs(ds.production)) + (intercept / slope).fillna(0))
    return made.where(made > 0)


def after_tax(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    return price * (1 - given(ds, "tax_rate", 0)) - given(ds, "tax_per_unit", 0)


def taxes_paid(ds: xr.Dataset) -> xr.DataArray:
    """By all firms together; 0 for a run without taxes."""
    return total(given(ds, "tax_revenue", 0 * ds.production))


def marginal_cost(ds: xr.Dataset) -> xr.DataArray:
    rising = (abs(ds.production) / ds.cost_scale) ** (1 / ds.cost_elasticity)
    return ds.cost_per_unit + np.sign(ds.production) * rising


def production_cost(ds: xr.Dataset) -> xr.DataArray:
    share = ds.cost_elasticity / (1 + ds.cost_elasticity)
    return ds.production * (ds.cost_per_unit + share * (marginal_cost(ds) - ds.cost_per_unit))


def surplus_gain(ds: xr.Dataset, before: xr.DataArray) -> xr.DataArray:
    """The area under each period's demand curve between its price and the price `before`."""
    ds, before = xr.align(ds, before, copy=False)
    ratio = before / ds.price
    spending, rise = ds.price * total(ds.production), np.log(ratio.where(ratio > 0))
    exponent = (1 - ds.demand_elasticity) * rise
    safe = exponent.where(exponent != 0, 1)  # at an elasticity of 1 the area is a logarithm
    curved = spending * rise * (np.expm1(safe) / safe).where(exponent != 0, 1)
    intercept, slope = line(ds)
    fall = before.clip(max=intercept) - ds.price  # nothing is bought above the intercept
    return curved.where(slope.isnull(), fall * (total(ds.production) - fall / (2 * slope)))
