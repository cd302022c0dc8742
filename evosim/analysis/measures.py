"""Economics computed on demand from a trajectory's outputs and stored inputs.

Everything broadcasts, so it serves a sweep as it does a run, and is NaN where a run has no value.
"""

import numpy as np
import xarray as xr

OWN_DIMS = ("time", "firm", "commodity", "constraint")


def run_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The dimensions that tell runs apart: `run`, or a grid's keys."""
    dims = data.production.dims if isinstance(data, xr.Dataset) else data.dims
    return [str(dim) for dim in dims if dim not in OWN_DIMS]


def named(values: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
    ordered = values.transpose(*run_dims(values), *OWN_DIMS, missing_dims="ignore")
    return ordered.drop_attrs(deep=False).rename(name).assign_attrs(long_name=long_name)


def total(values: xr.DataArray, dim: str = "firm") -> xr.DataArray:
    return values.sum(dim, min_count=1)


def earlier(values: xr.DataArray) -> xr.DataArray:
    """Each period's predecessor in its own run, across the gaps that aligning runs leaves."""
    moved = np.moveaxis(values.values, values.get_axis_num("time"), 0)
    steps = np.arange(len(moved)).reshape(-1, *[1] * (moved.ndim - 1))
    held = np.take_along_axis(moved, np.maximum.accumulate(np.where(np.isnan(moved), 0, steps)), 0)
    return values.copy(data=np.moveaxis(held, 0, values.get_axis_num("time"))).shift(time=1)


def inverse_demand(ds: xr.Dataset, output: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The price at a total `output`, and how fast it falls there."""
    price = ds.demand_price * (output / ds.demand_quantity) ** (-1 / ds.demand_elasticity)
    return price, price / (ds.demand_elasticity * output)


def marginal_cost(ds: xr.Dataset) -> xr.DataArray:
    rising = (abs(ds.production) / ds.cost_scale) ** (1 / ds.cost_elasticity)
    return ds.cost_per_unit + np.sign(ds.production) * rising


def production_cost(ds: xr.Dataset) -> xr.DataArray:
    share = ds.cost_elasticity / (1 + ds.cost_elasticity)
    return ds.production * (ds.cost_per_unit + share * (marginal_cost(ds) - ds.cost_per_unit))


def surplus_gain(ds: xr.Dataset, before: xr.DataArray) -> xr.DataArray:
    """The area under each period's demand curve between its price and the price `before`."""
    spending, rise = ds.price * total(ds.production), np.log(before / ds.price)
    exponent = (1 - ds.demand_elasticity) * rise
    safe = exponent.where(exponent != 0, 1)  # at an elasticity of 1 the area is a logarithm
    return spending * rise * (np.expm1(safe) / safe).where(exponent != 0, 1)
