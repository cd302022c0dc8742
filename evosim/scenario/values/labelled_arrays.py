"""pandas and xarray objects as cells."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.scenario import notices
from evosim.scenario.axes import Axis
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.spec import DIMS
from evosim.scenario.time.placement import Fit, place
from evosim.scenario.time.timeline import Timeline


def is_labelled(value: Any) -> bool:
    return hasattr(value, "to_series") or hasattr(value, "iloc")


def indexed(table: Any) -> Any:
    """A pandas object whose columns named after a dimension have become its index."""
    keys = [column for column in getattr(table, "columns", ()) if column in DIMS]
    return table.set_index(keys) if keys else table


def to_cells(value: Any, axes: Mapping[str, Axis]) -> Cells:
    """Levels named after a dimension are that dimension; others are known by their labels."""
    import pandas as pd

    origin = f"the {type(value).__name__}"
    if isinstance(value, pd.DataFrame):
        value = indexed(value)
        alone = value.shape[1] == 1 and not _matching(list(value.columns), axes)
        value = value.iloc[:, 0] if alone else value.stack(future_stack=True)
    elif not isinstance(value, pd.Series):
        for dim in value.dims:
            if dim in axes and dim not in value.coords and value.sizes[dim] == len(axes[dim]):
                value = value.assign_coords({dim: list(axes[dim].labels)})
        value = value.to_series()
    series = value
    labels = dict[str, Any]()
    for level, name in enumerate(series.index.names):
        codes, distinct = series.index.get_level_values(level).factorize(use_na_sentinel=False)
        fits = [name] if name in DIMS and name in axes else _matching(list(distinct), axes)
        if len(fits) != 1 or fits[0] in labels:
            raise ScenarioError(
                f"cannot tell which dimension of {origin} has the label '{distinct[0]}'. "
                f"Name each one: {', '.join(dim for dim in DIMS if dim in axes)}."
            )
        labels[fits[0]] = list(distinct), codes
    if "time" in labels:
        _warn_of_unused(labels["time"][0], axes["time"], origin)
    if series.dtype.kind not in "iuf":
        raise ScenarioError(f"{origin} holds {series.dtype}. Convert it with astype(float).")
    numbers = series.to_numpy(float, na_value=np.nan)
    return Cells(labels, numbers, lambda k: f"{origin} at {series.index[k]}", origin)


def _warn_of_unused(labels: Sequence[Any], time: Axis, origin: str) -> None:
    """Data may outlast a run on a calendar, but pandas counts from 0 where a run counts from 1."""
    if isinstance(time, Timeline) and time.unit == "year" and time.near is None:
        early = np.flatnonzero(place(labels, time).fit == Fit.BEFORE).tolist()
        if early:
            notices.say(
                f"in {origin}, label {listing(labels[k] for k in early)} went unused: the periods "
                f"are {time.labels[0]} to {time.labels[-1]}. Index it by those, if that was meant."
            )


def _matching(labels: Sequence[Any], axes: Mapping[str, Axis]) -> list[str]:
    return [
        dim
        for dim in DIMS
        if dim in axes
        and dim != "substitute"
        and any(axes[dim].find(label) is not None for label in labels)
    ]
