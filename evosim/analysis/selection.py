"""Trajectories that a user has cut down with `sel`."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import ledger, measures
from evosim.analysis.network import Network
from evosim.market.catalogue import RESULTS
from evosim.scenario.parameters import INITIAL, REGIONAL
from evosim.scenario.time.alignment import stored_timeline
from evosim.scenario.time.placement import Fit, place
from evosim.trajectory.members import PERIOD_ORDER

DIMS = {each.variable: each.dims for each in (*REGIONAL.values(), INITIAL)} | {
    name: ("time", *result.dims) for name, result in RESULTS.items()
}
# For each dimension, a result that is NaN only at the labels that a run lacks.
WITNESSES = dict.fromkeys(("time", "firm", "commodity"), "production") | {
    "region": "sales",
    "link": "link_price",
    "cap": "shared_price",
}


def with_dimensions(ds: xr.Dataset) -> xr.Dataset:
    """Selecting one label drops its dimension; put it back, so that sums over it still work."""
    dropped = {
        dim: ds[dim].values[None]
        for dim in measures.OWN_DIMS
        if dim in ds.coords and not ds[dim].ndim
    }
    if not dropped:
        return ds
    ds = ds.drop_vars(dropped)
    restored = {
        name: ds[name].expand_dims({dim: dropped[dim] for dim in dims if dim in dropped})
        for name, dims in DIMS.items()
        if name in ds
    }
    return ds.assign(restored)


def in_own_order(ds: xr.Dataset) -> xr.Dataset:
    """One run of a sweep, with its periods as it solved them and those that it lacks last."""
    if PERIOD_ORDER not in ds.coords or ds[PERIOD_ORDER].size != ds.sizes.get("time"):
        return ds
    return ds.isel(time=np.argsort(ds[PERIOD_ORDER].values.ravel(), kind="stable"))


def trimmed(ds: xr.Dataset) -> xr.Dataset:
    """Without the periods, firms, commodities and so on that only a sweep's other runs have."""
    kept = {}
    for dim, witness in WITNESSES.items():
        if witness in ds and dim in ds[witness].dims:
            known = ds[witness].variable.notnull()
            present = known.any([each for each in known.dims if each != dim]).values
            if not present.all():
                kept[dim] = present
    return in_own_order(ds.isel(kept))


def has_grouping(ds: xr.Dataset, by: str) -> xr.DataArray:
    """Whether each run was given owners, locations or a tag. The other runs have only blanks."""
    name = "location" if by == "region" else by
    if name not in ds:
        return xr.DataArray(False)
    named = ds[name].notnull() & (ds[name] != "")
    within = [dim for dim in named.dims if dim in measures.OWN_DIMS]
    return named.any(within).reset_coords(drop=True)


def warn_unless_whole(ds: xr.Dataset) -> None:
    """Firms are missing if those present do not account for the price."""
    if {"price", "demand_price"} <= ds.keys():
        output = measures.consumption(ds)
        price, slope = measures.inverse_demand(ds, output)
        if (abs(price - ds.price) > 1e-5 * (slope * abs(output) + abs(price))).any():
            who = "firms or substitutes" if "demand_substitutes" in ds else "firms"
            message = f"Some {who} have been left out, so this is not the whole market's figure."
            warnings.warn(f"{message} Compute it first, and select afterwards.", stacklevel=3)


def require_network(ds: xr.Dataset, measure: str) -> None:
    """Regions or links are missing if goods vanish."""
    if "region" in ds.dims and (Network(ds).imbalance(measures.supply(ds)) > 1e-6).any():
        raise ValueError(
            f"`{measure}` needs all the regions and links, and some have been left out. "
            "Compute it first, and select afterwards."
        )


def require_shippers(ds: xr.Dataset, measure: str) -> None:
    """A charge that rises with the load cannot be known from some of the load."""
    if "flow" not in ds or not np.isfinite(measures.given(ds, "link_scale", np.inf)).any():
        return
    earned = ledger.revenue(ds)
    spent = ledger.costs(ds) + ds.cost_of_change + ledger.transport_costs(ds)
    size = measures.total(abs(earned) + abs(spent), "commodity")
    if (abs(measures.total(earned - spent, "commodity") - ds.profit) > 1e-6 * size).any():
        raise ValueError(
            f"`{measure}` needs all the firms and commodities that share the links, and some have "
            "been left out. Compute it first, and select afterwards."
        )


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
