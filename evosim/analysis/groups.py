"""Firms' results, added up by owner, tag or region."""

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, units
from evosim.errors import suggestion


def groupings(ds: xr.Dataset) -> list[str]:
    """What `by` may be for this trajectory."""
    owner = ["owner"] if "owner" in ds else []
    region = ["region"] if "location" in ds else []
    return ["firm", *owner, *units.tags(ds), *region]


def default(ds: xr.Dataset) -> str:
    return "owner" if "owner" in ds else "firm"


def membership(ds: xr.Dataset, by: str) -> xr.DataArray:
    """Each firm's group. An owner may change with time, and a region is where a firm produces."""
    if by in ("firm", "owner"):
        names = measures.owners(ds) if by == "owner" else ds.firm.astype(object)
        return names.reset_coords(drop=True)
    if by not in groupings(ds):
        hint = suggestion(by, dict.fromkeys([*groupings(ds), "owner"]))
        raise ValueError(f"These firms cannot be grouped by '{by}'. {hint}")
    names = ds["location" if by == "region" else by].astype(object).reset_coords(drop=True)
    return names.where(names.notnull() & (names != ""), f"no {by}")


def grouped(values: xr.DataArray, names: xr.DataArray) -> xr.DataArray:
    """Sums along `group` in place of `firm`; NaN where a group has no firm with a value."""
    rows = values.transpose(..., "firm")
    names = names.reindex({d: rows[d] for d in names.dims}, fill_value="")
    codes, labels = pd.factorize(names.values.ravel())
    group = names.variable.copy(data=codes.reshape(names.shape)).set_dims(rows.sizes).values
    known = rows.notnull().values
    shape = (*rows.shape[:-1], len(labels))
    cells = np.arange(np.prod(shape[:-1], dtype=int)).reshape(*shape[:-1], 1) * len(labels) + group
    sums = np.bincount(cells[known], rows.values[known], np.prod(shape)).reshape(shape)
    counts = np.bincount(cells[known], None, np.prod(shape)).reshape(shape)
    coords = {name: each for name, each in rows.coords.items() if "firm" not in each.dims}
    coords["group"] = np.asarray(labels, object)
    return xr.DataArray(np.where(counts, sums, np.nan), coords, (*rows.dims[:-1], "group"))
