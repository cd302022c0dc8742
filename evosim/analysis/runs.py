"""A sweep's keys and runs, however a user has joined, renamed, reshaped or selected them."""

import json
import math
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, units
from evosim.analysis.batches import rearranged
from evosim.trajectory.swept_names import FOLLOWING

SEED = "scenario.seed"
NO_SETTINGS = ("run", "status", "cause")


def dims_of(ds: xr.Dataset) -> list[str]:
    """As `run_dims`, also for a sweep in which no run began."""
    if "production" in ds:
        return measures.run_dims(ds)
    return measures.run_dims(ds["status"]) if "status" in ds else []


def settings(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Each key's value in each run, along `run`. A grid's last key moves fastest.

    The attribute `swept` goes stale under `rename` and `concat`, so keys are also known by their
    names and by the `long_name` that loading gave them. Any other coordinate or dimension counts
    only if it tells apart runs that the keys do not.
    """
    swept = json.loads(ds.attrs.get("swept", "[]"))
    columns = _columns(ds, [*swept, *ds.coords, *dims_of(ds)])
    # These look like keys, but follow from them. A tag runs along `run` once a firm is selected.
    following = {*json.loads(ds.attrs.get(FOLLOWING, "[]")), *units.tags(ds)} - {*swept}

    def is_key(name: str) -> bool:
        return name in swept or name.split(".")[0] in ("scenario", "solver")

    keys: dict[str, xr.Variable] = {}
    others: dict[str, xr.Variable] = {}
    renamed: set[str] = set()
    for name, column in columns.items():
        origin = str(column.attrs.get("long_name", ""))
        if name in following:
            others[name] = column
        elif is_key(name) or (origin == name and name not in NO_SETTINGS):
            keys[name] = column
        elif name != "run" and is_key(origin) and origin not in (*ds.variables, *renamed):
            keys[name] = column
            renamed.add(origin)
        elif name not in NO_SETTINGS and origin != "run":
            others[name] = column
    lost = [key for key in swept if key not in (*ds.variables, *renamed)]
    if len(lost) == 1 and "run" in columns and _holds_a_key(columns["run"], alone=not keys):
        keys = {lost[0]: xr.Variable("run", columns["run"].values)} | keys
    for name, column in others.items():
        before = _distinct(keys.values())
        numbers_the_runs = before > 1 and _distinct([column]) == column.size
        if _distinct([*keys.values(), column]) > before and not numbers_the_runs:
            keys[name] = column
    return keys


def _holds_a_key(labels: xr.Variable, alone: bool) -> bool:
    """`set_index(run=key)` leaves a key's values as the runs' labels, without its name."""
    counted = np.array_equal(labels.values, np.arange(labels.size))
    return labels.attrs.get("long_name") != "run" and (alone or not counted)


def _columns(ds: xr.Dataset, names: Iterable[Hashable]) -> dict[str, xr.Variable]:
    """Those of `names` that have one value for each run."""
    sizes = {dim: ds.sizes[dim] for dim in dims_of(ds)}
    columns = {}
    for name in dict.fromkeys(names):
        if name not in ds.variables and name not in sizes:
            continue
        variable = ds[name].variable.to_base_variable()
        stacked = name in sizes and isinstance(ds.indexes.get(name), pd.MultiIndex)
        if variable.dims and set(variable.dims) <= set(sizes) and not stacked:
            values = variable.set_dims(sizes).values.ravel()
            columns[str(name)] = xr.Variable("run", values, variable.attrs)
    return columns


def _distinct(columns: Iterable[xr.Variable]) -> int:
    codes = [pd.factorize(column.values, use_na_sentinel=False)[0] for column in columns]
    return np.unique(codes, axis=1).shape[1] if codes else 1


def varying_keys(ds: xr.Dataset) -> list[str]:
    """The keys that differ among the runs; all of them if none does."""
    keys = settings(ds)
    return [key for key, column in keys.items() if _distinct([column]) > 1] or list(keys)


def is_seed(ds: xr.Dataset, key: str) -> bool:
    renamed = SEED not in ds.variables and ds[key].attrs.get("long_name") == SEED
    return key == SEED or renamed


def flattened(ds: xr.Dataset) -> xr.Dataset:
    """The sweep as if just loaded: along `run`, with a label for each run and a coordinate for
    each key. Runs keep their labels unless some repeat. Nothing lazy is read.
    """
    dims = dims_of(ds)
    if not dims:
        return ds
    keys = settings(ds)
    columns = _columns(ds, ds.coords)
    labels = columns.pop("run", None)
    count = math.prod(ds.sizes[dim] for dim in dims)
    if labels is None or _distinct([labels]) < count:
        labels = xr.Variable("run", np.arange(count), {"long_name": "run"})
    flat = _along_run(ds, dims).drop_vars(keys, errors="ignore")
    flat = flat.assign_coords({"run": labels} | columns | keys)
    return flat.assign_attrs(swept=json.dumps(list(keys)))


def _along_run(ds: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Without the coordinates that label runs."""
    ds = ds.drop_vars([name for name, at in ds.coords.items() if at.dims and {*at.dims} <= {*dims}])
    ds = ds.drop_vars("run", errors="ignore")  # left behind by choosing one run of each part
    if len(dims) == 1:
        return ds if dims == ["run"] else ds.rename_dims({dims[0]: "run"})
    places = np.indices([ds.sizes[dim] for dim in dims]).reshape(len(dims), -1)
    return _picked(ds, {dim: xr.Variable("run", at) for dim, at in zip(dims, places, strict=True)})


def _picked(ds: xr.Dataset, picks: dict[str, xr.Variable]) -> xr.Dataset:
    moved = {
        name: rearranged(variable, picks)
        for name, variable in ds.variables.items()
        if picks.keys() & set(variable.dims)
    }
    coords = {name: moved.pop(name) for name in ds.coords if name in moved}
    return ds.drop_vars([*moved, *coords]).assign(moved).assign_coords(coords)


def flattened_with(ds: xr.Dataset, values: xr.DataArray) -> tuple[xr.Dataset, xr.DataArray]:
    """Both along `run`, with the runs that `values` has, in its order."""
    dims = dims_of(ds)
    chosen = [dim for dim in dims if dim in values.coords and not values[dim].ndim]
    lost = [dim for dim in dims if dim not in (*values.dims, *chosen)]
    if lost:
        raise ValueError(f"These values do not vary by `{lost[0]}`. Give one for each run.")
    values = values.expand_dims(chosen) if chosen else values
    places = {dim: _places(ds, values, dim) for dim in dims}
    flat = flattened(ds.isel({dim: at for dim, at in places.items() if at is not None}))
    array = _along_run(values.to_dataset(name="values"), dims)["values"].rename(values.name)
    coords = {name: at.variable for name, at in flat.coords.items() if at.dims == ("run",)}
    return flat, array.assign_coords(coords)


def _places(ds: xr.Dataset, values: xr.DataArray, dim: str) -> np.ndarray | None:
    """Where the runs of `values` lie in `ds`; None if they are all there, in order."""
    names = [name for name, at in values.coords.items() if at.dims == (dim,) and name in ds.coords]
    names = [name for name in names if ds[name].dims == (dim,)]
    if dim in names and ds.indexes[dim].is_unique:
        names = [dim]
    alike = all(ds[name].variable.equals(values[name].variable) for name in names)
    if alike and ds.sizes[dim] == values.sizes[dim]:
        return None
    if names:
        own = pd.MultiIndex.from_arrays([ds[name].values for name in names])
        wanted = pd.MultiIndex.from_arrays([values[name].values for name in names])
        if own.is_unique:
            found = own.get_indexer(wanted)
            if (found >= 0).all():
                return found
    raise ValueError(
        f"These values cannot be matched with the sweep's runs along `{dim}`. "
        "Select the runs first, and compute the values from that selection."
    )


def arranged_like(ds: xr.Dataset, values: xr.DataArray) -> xr.Dataset:
    """With the dimensions of `values`, which may come from the sweep's grid, or the other way.

    Where they are means by a key, the first run with each of its values stands for the rest.
    """
    dims = measures.run_dims(values)
    if {*dims} <= {*dims_of(ds)}:
        return ds
    flat = flattened(ds)
    keys = settings(flat)
    if dims == ["run"]:
        return flat
    if not {*dims} <= {*keys}:
        return ds
    repeats = pd.MultiIndex.from_arrays([keys[dim].values for dim in dims]).duplicated()
    firsts = flat.isel(run=~repeats).drop_vars([key for key in keys if key not in dims])
    return on_grid(firsts.assign_attrs(swept=json.dumps(dims)))


def on_grid(ds: xr.Dataset) -> xr.Dataset:
    """With a dimension for each key in place of `run`."""
    keys = settings(ds)
    if not keys:
        raise ValueError("Only a sweep has a grid.")
    flat = flattened(ds)
    codes = []
    coords = {}
    for key, column in keys.items():
        code, values = pd.factorize(column.values, use_na_sentinel=False)
        codes.append(code)
        coords[key] = xr.Variable(key, values, column.attrs)
    shape = [each.size for each in coords.values()]
    count = flat.sizes["run"]
    cells = math.prod(shape)
    if count != cells or _distinct(keys.values()) != cells:
        key = json.dumps(next((key for key in keys if key in ds.variables), dims_of(ds)[0]))
        raise ValueError(
            f"The {count} runs are not each of the {cells} combinations of {', '.join(keys)} "
            f"once. Group them by one key instead: ds.price.groupby({key}).mean()"
        )
    positions = np.argsort(np.ravel_multi_index(codes, shape)).reshape(shape)
    grid = _picked(flat.drop_vars(keys), {"run": xr.Variable(list(keys), positions)})
    return grid.assign_coords(coords).assign_attrs(swept=ds.attrs.get("swept", flat.swept))
