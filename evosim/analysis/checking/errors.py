"""Errors without units. Each is 0 where all is well, and NaN where there is nothing to test."""

import numpy as np
import xarray as xr

from evosim.analysis.measures import OWN_DIMS


def mismatch(stored: xr.DataArray, right: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    """|stored − right| / size, and infinite where only the stored figure is NaN."""
    error = (abs(stored - right) / size).where(stored != right, 0)
    return error.fillna(np.inf).where(right.notnull())


def imbalance(stored: xr.DataArray, right: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    """The mismatch of a stock, which may have grown far beyond the `size` of its changes."""
    return mismatch(stored, right, size + abs(right))


def excess(
    value: xr.DataArray | float, most: xr.DataArray | float, size: xr.DataArray
) -> xr.DataArray:
    """max(value − most, 0) / size"""
    gap = xr.DataArray(value - most)
    return (gap / size).where(gap > 0, 0)


def missing(stored: xr.DataArray, wanted: xr.DataArray) -> xr.DataArray:
    """Infinite where a number is `wanted`, and none is stored."""
    return xr.where(wanted & ~np.isfinite(stored), np.inf, 0)


def complementarity(price: xr.DataArray, past_limit: xr.DataArray) -> xr.DataArray:
    """The error of a limit that is broken, slack at a positive price, or has a negative one."""
    return abs(past_limit).where(price > 0, past_limit).where(~(price < 0), np.inf)


def largest(*errors: xr.DataArray, keep: str = "time") -> xr.DataArray:
    """In each period of each run, and for each label of the dimension to `keep`."""
    within = [dim for dim in OWN_DIMS if dim not in ("time", keep)]
    each = [error.max([dim for dim in within if dim in error.dims]) for error in errors]
    return xr.concat(xr.broadcast(*each), "kind").max("kind")
