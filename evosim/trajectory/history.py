"""Stored periods, carried into a run whose settings, and so whose variables, may be others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market.catalogue import RESULTS
from evosim.scenario.model import Scenario
from evosim.trajectory import layout

if TYPE_CHECKING:
    import xarray as xr


def records(ds: xr.Dataset, scenario: Scenario) -> dict[str, np.ndarray]:
    """Every period of `ds`, in each variable that this scenario stores period by period."""
    found = {}
    usual = _usual(ds, scenario)
    for name, variable in layout.variables(scenario).items():
        if variable.dims[:1] != ("time",):
            continue
        values = np.empty((ds.sizes["time"], *variable.data.shape[1:]), variable.data.dtype)
        if name not in ds.variables or any(
            ds.sizes[dim] < size for dim, size in zip(variable.dims, values.shape, strict=True)
        ):
            values[...] = usual.get(name, 0)
        if name in ds.variables:
            sizes = {dim: ds.sizes[dim] for dim in variable.dims}
            values[*map(slice, sizes.values())] = ds[name].variable.set_dims(sizes).values
        found[name] = values
    return found


def _usual(ds: xr.Dataset, scenario: Scenario) -> Mapping[str, Any]:
    """What the variables that `ds` may lack stood at."""
    usual: dict[str, Any] = {name: result.before_added for name, result in RESULTS.items()}
    for key in scenario.varying:
        parameter = scenario.parameters[key]
        if parameter.before_added is not None:
            usual[parameter.variable] = parameter.before_added
        elif parameter.follows:
            usual[parameter.variable] = ds[scenario.parameters[parameter.follows].variable].values
        else:
            default = scenario.full(key, parameter.unset())
            usual[parameter.variable] = layout.spelt(scenario, key, default)
        usual[layout.STEERED + parameter.variable] = np.nan
    made = ds.production
    usual["sales"] = made.values
    if "reserves" in scenario.inputs:
        usual["cumulative_production"] = (made * ds.get("duration", 1)).values.cumsum(axis=0)
    if "region" in ds.dims:
        sold = ds.sales.sum("region")
        usual["producer_price"] = (
            (ds.sales * ds.price).sum("region") / sold.where(sold != 0)
        ).values
    else:
        usual["producer_price"] = ds.price.values[:, None]
    return usual
