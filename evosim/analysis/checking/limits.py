"""The conditions on a `Limit` of some line, and what its price adds to an output's cost."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from evosim.analysis.checking import formulas
from evosim.analysis.checking.errors import complementarity
from evosim.analysis.checking.line import Limit
from evosim.analysis.checking.moves import Exposure, to_limits
from evosim.analysis.measures import has_values
from evosim.market.declaration import OUTPUT


class Judged(NamedTuple):
    error: xr.DataArray
    charge: xr.DataArray  # on a unit of each output
    exposure: Exposure  # of each output
    joined: xr.DataArray  # the periods in which it is reached, if firms share it


def judge(ds: xr.Dataset, limit: Limit, scale: xr.DataArray, tolerance: float) -> Judged:
    """`scale` is that of the commodities' prices."""
    price = limit.price
    use = xr.DataArray(limit.use)
    own_dims = [dim for dim in price.dims if dim not in ds.production.dims]
    past_limit = _past_limit(use * ds.production, limit)

    clear_price = price
    if limit.banked is not None:
        past_limit = past_limit.where(~limit.banked, 0)
        is_clear = abs(price) > tolerance * formulas.limit_price_size(use, scale)
        clear_price = price.where(is_clear, 0)
    error = complementarity(clear_price, past_limit)
    error = error.where(price.notnull() | ~_is_wanted(ds, limit), np.inf)

    joined = xr.DataArray(False)
    if "firm" not in price.dims:
        shared_dims = [dim for dim in price.dims if dim in (*own_dims, "commodity")]
        joined = (past_limit >= -tolerance).any(shared_dims)
    charge = (price * use).fillna(0).sum(own_dims)
    exposure = to_limits(str(price.name), price, use, past_limit, tolerance)
    return Judged(error, charge, exposure, joined)


def _past_limit(terms: xr.DataArray, limit: Limit) -> xr.DataArray:
    """How far each sum is past its limit, over the size of its terms; -1 without a limit."""
    summed = [dim for dim in OUTPUT if dim not in limit.price.dims]
    terms = terms.fillna(0)
    gap = terms.sum(summed) - limit.most
    size = abs(terms).sum(summed) + abs(limit.most)
    return (gap / size).where(gap != 0, 0).where(np.isfinite(limit.most), -1)


def _is_wanted(ds: xr.Dataset, limit: Limit) -> xr.DataArray:
    """Where a price must be stored. A line may fill a sweep's gaps with an infinite limit."""
    summed = [dim for dim in OUTPUT if dim not in limit.price.dims]
    is_present = ds.production.notnull().any(summed) & has_values(limit.price)
    return (limit.most < np.inf) | (limit.most.notnull() & is_present)
