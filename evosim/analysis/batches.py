"""A sweep worked through a few runs at a time, so that memory does not grow with their number."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from evosim.analysis.measures import run_dims
from evosim.trajectory.lazy import LazyRuns
from evosim.trajectory.xarray_internals import is_lazy, keep_once_read

MOST_ENTRIES = 1_000_000  # of a batch's largest variable, whose size a measure needs many times
Data = TypeVar("Data", xr.Dataset, xr.DataArray)
Place = dict[str, slice]


def by_batch(
    reduce: Callable[..., Data], *sweeps: xr.Dataset | xr.DataArray, weight: int = 1
) -> Data:
    """`reduce(*sweeps)`, for a function that treats each run on its own and keeps them apart.

    The `sweeps` have the same runs in the same order. A function that needs `weight` times the
    usual memory gets batches that much smaller.
    """
    return _joined(reduce, sweeps, run_dims(sweeps[0]), MOST_ENTRIES // weight, {})


def by_periods(reduce: Callable[..., xr.DataArray], values: xr.DataArray) -> xr.DataArray:
    """`reduce(values)`, for a function that needs all the runs but treats each period on its own.

    Each batch opens every run's file again, so these are larger.
    """
    dims = ["time"] if "time" in values.dims else []
    return _joined(reduce, [values], dims, 10 * MOST_ENTRIES, {})


def batches(ds: xr.Dataset, most: int | None = None) -> Iterator[xr.Dataset]:
    """A sweep along `run`, a few runs at a time, or a single run as it is.

    A batch's largest variable has at `most` so many entries, unless one run alone has more.
    """
    if "run" not in ds.dims:
        yield ds
        return
    for runs in _slices(ds.sizes["run"], _entries([ds], {}, "run"), most or MOST_ENTRIES):
        yield _batch(ds, {"run": runs})


def _joined(
    reduce: Callable[..., Data], sweeps: Sequence[Any], dims: list[str], most: int, place: Place
) -> Data:
    """Cuts along the first of `dims`, and along the next too where one label is still too much."""
    if not dims:
        return reduce(*(_batch(each, place) for each in sweeps))
    dim, *rest = dims
    slices = _slices(sweeps[0].sizes[dim], _entries(sweeps, place, dim), most)
    parts: list[Any] = [_joined(reduce, sweeps, rest, most, place | {dim: at}) for at in slices]
    if len(parts) == 1:
        return parts[0]
    return xr.concat(parts, dim, coords="minimal", compat="override", join="exact")


def _slices(size: int, entries: int, most: int) -> list[slice]:
    step = max(1, most // max(1, entries))
    return [slice(start, start + step) for start in range(0, max(1, size), step)]


def _entries(sweeps: Sequence[Any], place: Place, dim: str) -> int:
    """The size of the largest variable at `place`, for one label of `dim`."""
    cuts = place | {dim: slice(1)}

    def entries(array: Any) -> int:
        lengths = [len(range(size)[cuts.get(d, slice(None))]) for d, size in array.sizes.items()]
        return math.prod(lengths)

    return max(
        entries(array)
        for each in sweeps
        for array in (each.variables.values() if isinstance(each, xr.Dataset) else [each])
        if dim in array.dims
    )


def _batch(sweep: Data, place: Place) -> Data:
    """Its variables are read when first used, and kept only as long as the batch is."""
    if not place:
        return sweep
    part = sweep.isel(place, missing_dims="ignore").copy(deep=False)
    variables = part.variables.values() if isinstance(part, xr.Dataset) else [part.variable]
    for variable in filter(is_lazy, variables):
        keep_once_read(variable)
    return part


def rearranged(variable: xr.Variable, picks: dict[str, xr.Variable]) -> xr.Variable:
    """The runs at `picks`, whose dimensions come first. A lazy variable stays so.

    This is `isel`, which on a lazy variable would build indexes several times its size.
    """
    picks = {dim: at for dim, at in picks.items() if dim in variable.dims}
    leading = next(iter(picks.values())).dims
    if not is_lazy(variable):
        return variable.to_base_variable().isel(picks).transpose(*leading, ...)
    layout = {dim: variable.sizes[dim] for dim in picks}
    inner = {dim: size for dim, size in variable.sizes.items() if dim not in picks}
    places = np.ravel_multi_index([at.values for at in picks.values()], list(layout.values()))
    read = partial(_one_run, variable, layout)
    runs = LazyRuns(read, variable.dtype, np.asarray(places), tuple(map(range, inner.values())))
    return xr.Variable((*leading, *inner), runs, variable.attrs)


def _one_run(variable: xr.Variable, layout: dict[str, int], place: int) -> np.ndarray:
    position = np.unravel_index(place, list(layout.values()))
    return variable.isel(dict(zip(layout, position, strict=True))).values
