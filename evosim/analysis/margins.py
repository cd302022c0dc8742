"""What a firm gets and pays for one more unit, from a trajectory's outputs and stored inputs."""

import numpy as np
import xarray as xr

from evosim.analysis.measures import given


def received(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    """The price, less the levies that fall on sales."""
    return price * (1 - given(ds, "tax_rate", 0)) - given(ds, "tariff", 0)


def after_tax(ds: xr.Dataset, price: xr.DataArray) -> xr.DataArray:
    return received(ds, price) - given(ds, "tax_per_unit", 0)


def marginal_cost(ds: xr.Dataset) -> xr.DataArray:
    """c'(x) = b + (x / K)^(1/δ), continued below 0 as an odd function about b."""
    rising = (abs(ds.production) / ds.cost_scale) ** (1 / ds.cost_elasticity)
    return ds.cost_per_unit + np.sign(ds.production) * rising
