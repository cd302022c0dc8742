"""Trajectories that a user has cut down with `sel`."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.scenario.parameters import INITIAL, REGIONAL
from evosim.scenario.time.alignment import stored_timeline
from evosim.scenario.time.placement import Fit, place
from evosim.trajectory.layout import RESULTS

DIMS = {each.variable: each.dims for each in (*REGIONAL.values(), INITIAL)} | {
    name: ("time", *dims) for name, (dims, *_) in RESULTS.items()
}


def with_dimensions(ds: xr.Dataset) -> xr.Dataset:
    """Selecting one label drops its dimension; put it back, so that sums over it still work."""
    dropped = {
        d: ds[d].values[None] for d in measures.OWN_DIMS if d in ds.coords and not ds[d].ndim
    }
    if not dropped:
        return ds
    ds = ds.drop_vars(dropped)
    return ds.assign(
        {
            name: ds[name].expand_dims({d: dropped[d] for d in dims if d in dropped})
            for name, dims in DIMS.items()
            if name in ds
        }
    )


def warn_unless_whole(ds: xr.Dataset) -> None:
    """Firms are missing if those present do not account for the price."""
    if {"price", "demand_price"} <= ds.keys():
        output = measures.total(ds.production)
        price, slope = measures.inverse_demand(ds, output)
        if (abs(price - ds.price) > 1e-5 * (slope * abs(output) + abs(price))).any():
            message = "Some firms have been left out, so this is not the whole market's figure."
            warnings.warn(f"{message} Compute it first, and select afterwards.", stacklevel=3)


def periods(ds: xr.Dataset, time: Any) -> xr.Dataset:
    """Like `sel`, with every spelling that a scenario takes."""
    if isinstance(time, slice):
        return ds.sel(time=time)
    axis = stored_timeline(ds.time.values, ds.time.attrs.get("zone"))
    positions: list[int] = []
    for label in np.atleast_1d(time):
        found = place([label], axis)
        if found.fit[0] == Fit.COARSER:
            positions += range(found.first[0], found.last[0] + 1)
        else:
            positions.append(axis.index(label))
    return ds.isel(time=positions if np.ndim(time) or positions[1:] else positions[0])
