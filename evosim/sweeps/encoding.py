"""A scenario's values as JSON and back, arrays included. Unlike a pickle, it cannot run code."""

import base64
import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.overrides import Removal
from evosim.scenario.time.dates import label_text

TAG = "$evosim"


def encode(value: Any) -> Any:
    if isinstance(value, Removal):
        return {TAG: "removal", "form": value.value}
    if isinstance(value, np.datetime64 | dt.date) or type(value).__name__ == "Period":
        return label_text(value)
    if getattr(value, "ndim", None) == 0:
        return encode(value.item())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(encode(key)): encode(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        numbers = np.ma.filled(value.astype("<f8"), np.nan) if value.dtype.kind == "f" else value
        data = base64.b64encode(numbers.tobytes()).decode()
        return {TAG: "array", "dtype": numbers.dtype.str, "shape": value.shape, "data": data}
    if hasattr(value, "coords"):
        coords = {dim: list(value[dim].to_index()) for dim in value.dims if dim in value.coords}
        return encode({TAG: "xarray", "data": value.values, "dims": value.dims, "coords": coords})
    if hasattr(value, "columns"):
        columns = [value.iloc[:, k].to_numpy() for k in range(value.shape[1])]
        axes = {"index": _levels(value.index), "columns": _levels(value.columns)}
        return encode({TAG: "frame", "data": columns} | axes)
    if hasattr(value, "iloc"):
        return encode({TAG: "series", "data": value.to_numpy(), "index": _levels(value.index)})
    if isinstance(value, Iterable):
        return [encode(entry) for entry in value]
    raise ScenarioError(f"A sweep cannot store {value!r}. Use numbers, text, lists or arrays.")


def _levels(index: Any) -> list[Any]:
    return [[name, list(index.get_level_values(k))] for k, name in enumerate(index.names)]


def decode(entries: dict[str, Any]) -> Any:
    """The `object_hook` that undoes `encode`."""
    if TAG not in entries:
        return entries
    if entries[TAG] == "removal":
        return Removal(entries["form"])
    if entries[TAG] == "array":
        data = base64.b64decode(entries["data"])
        return np.frombuffer(data, entries["dtype"]).reshape(entries["shape"])
    import pandas as pd
    import xarray as xr

    def index(key: str) -> Any:
        names, levels = zip(*entries[key], strict=True)
        whole = pd.MultiIndex.from_arrays(levels, names=names)
        return whole if len(names) > 1 else whole.get_level_values(0)

    if entries[TAG] == "xarray":
        return xr.DataArray(entries["data"], entries["coords"], entries["dims"])
    if entries[TAG] == "series":
        return pd.Series(entries["data"], index("index"))
    frame = pd.DataFrame(dict(enumerate(entries["data"])), index("index"))
    return frame.set_axis(index("columns"), axis=1)
