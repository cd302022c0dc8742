"""A trajectory's variables as xarray objects."""

from collections.abc import Mapping
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from evosim.market.catalogue import RESULTS
from evosim.scenario.model import Scenario
from evosim.trajectory.layout import Variable, has_result, labelled


def to_dataset(
    found: Mapping[str, Variable], records: Mapping[str, np.ndarray], attrs: Mapping[str, Any]
) -> Any:
    """`records` has the periods of the variables that run along time."""
    import pandas as pd
    import xarray as xr

    indexes: dict[Any, Any] = {}
    coordinates: dict[str, Any] = {}
    data: dict[str, Any] = {}
    for name, variable in found.items():
        dims = variable.dims
        values = records.get(name, variable.data)
        if dims == (name,):
            labels = pd.Index(values, values.dtype, copy=False, name=name)
            indexes[name] = xr.indexes.PandasIndex(labels, name, values.dtype, fastpath=True)
            adapter = copy(_blank_adapter(values.dtype))
            adapter.array = labels
            coordinates[name] = xr.IndexVariable(dims, adapter, variable.attrs, fastpath=True)
        else:
            values = values.astype(str) if is_lone_name(values) else values
            among = coordinates if variable.describes else data
            among[name] = xr.Variable(dims, values, variable.attrs, fastpath=bool(dims))
    # The public constructor would merge and align them, which costs as much as a small run.
    return xr.Dataset._construct_direct(
        data | coordinates, set(coordinates), None, dict(attrs), indexes
    )


@cache
def _blank_adapter(dtype: np.dtype) -> Any:
    """What holds an index in a variable. A new one would try to read every name as a date."""
    import pandas as pd
    from xarray.core.indexing import PandasIndexingAdapter

    return PandasIndexingAdapter(pd.Index([], dtype), dtype)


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
    labels |= {n: (v.dims, v.data) for n, v in found.items() if v.describes and v.dims[0] in dims}
    return xr.DataArray(blank, labels, dims, name, found[name].attrs)


def is_lone_name(values: Any) -> bool:
    """xarray's `where` fails on an object array that has no dimensions."""
    return not values.ndim and values.dtype == object
