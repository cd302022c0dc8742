"""A trajectory's variables as xarray objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.market.catalogue import RESULTS
from evosim.scenario.model import Scenario
from evosim.trajectory.layout import Variable, has_result, labelled


def to_dataset(
    found: Mapping[str, Variable], records: Mapping[str, np.ndarray], attrs: Mapping[str, Any]
) -> Any:
    """`records` has the periods of the variables that run along time."""
    from evosim.trajectory.xarray_internals import unchecked_dataset

    data: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for name, variable in found.items():
        values = records.get(name, variable.data)
        if is_lone_name(values):
            values = values.astype(str)
        among = coordinates if variable.describes or variable.dims == (name,) else data
        among[name] = variable.dims, values, variable.attrs
    return unchecked_dataset(data, coordinates, dict(attrs))


def one_period(scenario: Scenario, name: str) -> Any:
    """A result's DataArray for a single period, with no values yet."""
    import xarray as xr

    result = RESULTS[name]
    dims = scenario.present(result.dims)
    if not has_result(result, scenario.inputs):
        keys = " or ".join(result.only_with or ())
        raise AttributeError(f"A period has no {name} without {keys}.")
    labels: dict[str, Any] = {dim: np.array(scenario.axes[dim].labels, object) for dim in dims}
    blank: np.ndarray = np.empty(scenario.shape(dims), result.dtype)
    found = labelled({name: Variable(dims, blank, result.long_name)}, scenario)
    for coordinate, variable in found.items():
        if variable.describes and variable.dims[0] in dims:
            labels[coordinate] = variable.dims, variable.data
    return xr.DataArray(blank, labels, dims, name, found[name].attrs)


def is_lone_name(values: Any) -> bool:
    """xarray's `where` fails on an object array that has no dimensions."""
    return not values.ndim and values.dtype == object
