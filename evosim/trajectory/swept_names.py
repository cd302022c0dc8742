"""Swept keys that NetCDF cannot have as coordinates, such as `scenario.capacity.Nord A/S`."""

import json
from typing import Any
from urllib.parse import quote

import xarray as xr

FOLLOWING = (
    "evosim_following"  # JSON: the settings that are coordinates, but only follow `scenario`
)


class _Sweep(xr.Dataset):
    """Keeps each key as it was typed, and escapes it only on the way to a file."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        plain = xr.Dataset(self.data_vars, self.coords, self.attrs)
        keys = [key for key in _keys(self) if key in self.variables]
        latin = options.get("engine") == "scipy" or (not args and not options.get("path"))
        names = {k: _escaped(k) for k in keys if "/" in k or (latin and not k.isascii())}
        spaced = [k for k in keys if " " in k and k not in (*names, *self.dims, *self.data_vars)]
        encoding = options.get("encoding")
        if encoding:
            options["encoding"] = {names.get(name, name): how for name, how in encoding.items()}
        return plain.reset_coords(spaced).rename(names).to_netcdf(*args, **options)


def _keys(dataset: xr.Dataset) -> list[str]:
    return [
        key for name in ("swept", FOLLOWING) for key in json.loads(dataset.attrs.get(name, "[]"))
    ]


def _escaped(key: str) -> str:
    return quote(key, safe="")


def as_typed(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with each swept key as a coordinate under its own name, and fit to be saved."""
    odd = [key for key in _keys(dataset) if _escaped(key) != key]
    if not odd:
        return dataset
    dataset = dataset.rename({_escaped(k): k for k in odd if _escaped(k) in dataset.variables})
    dataset = dataset.set_coords([key for key in odd if key in dataset.variables])
    return _Sweep(dataset.data_vars, dataset.coords, dataset.attrs)
