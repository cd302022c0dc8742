"""Results' periods: matched between runs, and shown on the run's own clocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.scenario.time.alignment import align
from evosim.scenario.time.zones import find_zone


def on_common_periods(results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Each result over the periods of them all, in calendar order, and NaN where it has none."""
    if not all("time" in ds.dims for ds in results):
        return list(results)
    zones = [ds.time.attrs.get("zone") for ds in results]
    labels, places = align([ds.time.values for ds in results], zones)
    attrs = next((ds.time.attrs for ds in results if zone_of(ds.time)), results[0].time.attrs)
    return [
        ds.assign_coords(time=at)
        .reindex(time=np.arange(labels.size), copy=False)
        .assign_coords(time=("time", labels, attrs))
        for ds, at in zip(results, places, strict=True)
    ]


def spelt_like(ds: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """The periods that `ds` shares with `model`, under the model's labels."""
    if "time" not in ds.dims or "time" not in model.dims:
        return ds
    pair = model, ds
    zones = [each.time.attrs.get("zone") for each in pair]
    _, places = align([each.time.values for each in pair], zones)
    _, wanted, own = np.intersect1d(places[0], places[1], return_indices=True)
    return ds.isel(time=own).assign_coords(time=model.time.variable[wanted])


def zone_of(time: xr.DataArray) -> Any:
    return (
        find_zone(time.attrs["zone"]) if time.dtype.kind == "M" and "zone" in time.attrs else None
    )


def shown(labels: Any, time: xr.DataArray) -> Any:
    """Some of a result's periods; dates carry the run's zone, if it has one."""
    zone = zone_of(time)
    if zone:
        return pd.DatetimeIndex(labels).tz_localize("UTC").tz_convert(zone)
    return pd.Index(labels)
