"""Each run of a sweep reduced to a few numbers: one for each commodity, or other label left."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.batches import by_batch
from evosim.analysis.offered import MEASURES
from evosim.analysis.selection import periods
from evosim.errors import suggestion
from evosim.market.catalogue import RESULTS

# Money is for a whole period. It and the other amounts add up over firms and regions.
MONEY = {name for name, result in RESULTS.items() if result.unit == "money"}
MONEY |= {name for name, measure in MEASURES.items() if measure.unit == "money"}
MONEY |= {"consumer_surplus_change"}
AMOUNTS = MONEY | {"consumption"}
AMOUNTS |= {name for name, result in RESULTS.items() if result.unit in ("quantity", "stock")}


class UnknownVariableError(ValueError, KeyError):
    """Callers of `drivers` catch the one, and callers of `plot` the other."""

    __str__ = ValueError.__str__


def outcome(ds: xr.Dataset, data: xr.DataArray) -> tuple[xr.DataArray, str]:
    """The values without `time`, and words for what was done to them. Both are along `run`."""
    steps: list[str] = []

    def reduce(batch: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
        reduced, steps[:] = _reduced(batch, values)  # the steps are the same for every batch
        return reduced

    reduced = by_batch(reduce, ds, data)
    subject = f"`{data.name}`" if data.name else "the result"
    return reduced, f"{subject} ({', '.join(steps)})" if steps else subject


def _reduced(ds: xr.Dataset, data: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    picked = [dim for dim in measures.OWN_DIMS if dim in data.coords and not data[dim].ndim]
    data = data.expand_dims(picked).astype(float)
    name = data.name
    steps = []
    labels = {dim: data[dim] for dim in data.dims if dim in ds.indexes and dim != "run"}

    def note(dim: str, step: str) -> None:
        if data.sizes[dim] > 1:
            steps.append(step)

    def beside(other: xr.DataArray) -> xr.DataArray:
        return other.sel({dim: at.values for dim, at in labels.items() if dim in other.dims})

    for dim in ("firm", "region"):
        if name in AMOUNTS and dim in data.dims:
            note(dim, f"summed over {dim}s")
            data = measures.total(data, dim)
    if name == "stood_still" and "firm" in data.dims:
        note("firm", "as a share of firms")
        data = data.mean("firm")
    if name in ("price", "hhi") and data.sizes.get("region", 1) > 1:
        weights = beside(measures.market_size(ds)).fillna(0)
        if {*weights.dims} <= {*data.dims}:
            data = data.weighted(weights).mean("region")
            steps.append("weighted over regions by consumption")
    if "time" in data.dims:
        length = beside(measures.duration(ds)).broadcast_like(data.time)
        note("time", "averaged over time")
        data = (data / length if name in MONEY else data).weighted(length).mean("time")
    return data, steps


def variable_or_array(ds: xr.Dataset, values: str | xr.DataArray) -> xr.DataArray:
    if isinstance(values, str):
        if values not in ds.data_vars:
            raise UnknownVariableError(
                f"There is no variable '{values}'. {suggestion(values, ds.data_vars)} "
                "Give a measure as an array, such as ds.evosim.hhi()."
            )
        values = ds[values]
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "biuf":
        raise TypeError("`values` must be a numeric variable's name, or a DataArray of numbers.")
    return values


def chosen(
    ds: xr.Dataset, values: str | xr.DataArray, selection: Mapping[str, Any]
) -> xr.DataArray:
    """The part of `values` that `selection` names. It stays lazy."""
    data = variable_or_array(ds, values)
    lost = [dim for dim in measures.run_dims(ds) if dim not in data.dims]
    if lost:
        raise ValueError(f"These values do not vary by `{lost[0]}`. Give one for each run.")
    for dim, wanted in selection.items():
        if wanted is None:
            continue
        if dim in measures.OWN_DIMS and dim in data.coords and not data[dim].ndim:
            data = data.expand_dims(dim)
        if dim not in data.dims:
            raise ValueError(f"These values have no `{dim}`. {suggestion(dim, data.dims)}")
        if dim == "time":
            wanted = periods(ds, wanted).time.values
        if isinstance(wanted, slice):
            data = data.sel({dim: wanted})
            continue
        known = data.get_index(dim)
        wanted = np.atleast_1d(wanted)
        unknown = [label for label in wanted if label not in known]
        if unknown:
            raise ValueError(f"There is no {dim} '{unknown[0]}'. {suggestion(unknown[0], known)}")
        data = data.isel({dim: known.get_indexer_for(wanted)})  # joined sweeps repeat labels
    return data
