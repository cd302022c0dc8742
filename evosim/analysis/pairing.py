"""Which run of a baseline each run is compared with, and what the two have in common."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import periods, runs, selection, units
from evosim.analysis.measures import OWN_DIMS, run_dims
from evosim.errors import counted, listing

Pair = tuple[xr.Dataset, xr.Dataset]


class _UnpairedError(ValueError):
    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"These runs cannot be paired with the baseline's, because {self.reason}. Give each "
            "key of a sweep a dimension with `ds.evosim.grid()`, and choose the baseline from that "
            "with `sel`."
        )


def paired(ds: xr.Dataset, baseline: xr.Dataset) -> Pair:
    """Both, arranged so that xarray's broadcasting sets each run against its own baseline."""
    if not isinstance(baseline, xr.Dataset):
        raise TypeError(f"Compare with a Dataset, such as evosim.load(path), not {type(baseline)}.")
    if "production" not in baseline:
        raise ValueError("The baseline has no `production`: it is no trajectory, or no run began.")
    if ("region" in baseline.coords) != ("region" in ds.coords):
        raise ValueError("Only one of the two runs has `regions`, so their markets do not compare.")
    if "region" in baseline.coords and not baseline.region.ndim:
        baseline = selection.with_dimensions(baseline)
    if any(not each.sizes[dim] for each in (ds, baseline) for dim in run_dims(each)):
        raise ValueError("One side of the comparison has no runs: its selection matched none.")
    if _is_grid_of(ds, baseline) or _is_grid_of(baseline, ds):
        ds = runs.flattened(ds)
        baseline = runs.flattened(baseline)
    cautions: list[str] = []
    for dim in [dim for dim in run_dims(ds) if dim in run_dims(baseline)]:
        ds, baseline = _along(dim, ds, baseline, cautions)
    for caution in cautions:
        warnings.warn(caution, stacklevel=3)
    return _without_clashes(ds, baseline)


def _is_grid_of(grid: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether a key is a dimension of the one, and varies along another dimension of the other."""
    keys = [key for key in run_dims(grid) if key in other.coords and key not in other.dims]
    return any(other[key].ndim for key in keys)


def _along(dim: str, ds: xr.Dataset, baseline: xr.Dataset, cautions: list[str]) -> Pair:
    """Match the runs along a dimension that both have. A lone run serves all the other's."""
    if baseline.sizes[dim] == 1:
        return ds, baseline.isel({dim: 0})
    if ds.sizes[dim] == 1:
        return ds.isel({dim: 0}), baseline
    try:
        return _by_keys(dim, ds, baseline, cautions)
    except _UnpairedError as error:
        if dim != "run" or not ds.get_index(dim).equals(baseline.get_index(dim)):
            raise
        cautions.append(
            f"Runs are paired by their numbers, because {error.reason}. To pair them otherwise, "
            "choose both sides from `ds.evosim.grid()`."
        )
        return ds, _labelled_like(baseline, ds, dim)


def _by_keys(dim: str, ds: xr.Dataset, baseline: xr.Dataset, cautions: list[str]) -> Pair:
    keys = _pairing_keys(dim, ds, baseline)
    if not keys:
        raise _UnpairedError("they share no swept key that varies in both")
    mine = _settings(ds, keys)
    theirs = _settings(baseline, keys)
    if theirs.is_unique:
        own, partners = _matches(mine, theirs)
    elif mine.is_unique:
        partners, own = _matches(theirs, mine)
    elif mine.equals(theirs) and ds[dim].equals(baseline[dim]):
        own = partners = np.arange(len(mine))
    else:
        raise _UnpairedError(f"several on each side have the same {listing(keys)}")
    if not len(own):
        raise _UnpairedError(f"they have no value of {listing(keys)} in common")
    for whose, settings, used in (("these", mine, own), ("the baseline's", theirs, partners)):
        lone = settings.delete(used)
        if len(lone):
            values = listing([", ".join(map(str, each)) for each in lone.unique()], 4)
            cautions.append(
                f"Some of {whose} runs have no partner, and are left out: "
                f"those whose {', '.join(keys)} is {values}."
            )
    ds = _picked(ds, dim, own)
    baseline = _picked(baseline, dim, partners)
    # The side whose runs each appear once labels the result.
    if theirs.is_unique or not mine.is_unique:
        return ds, _labelled_like(baseline, ds, dim)
    return _labelled_like(ds, baseline, dim), baseline


def _pairing_keys(dim: str, ds: xr.Dataset, baseline: xr.Dataset) -> list[str]:
    """A run's number says nothing of its settings, so it serves only where there are none."""
    if dim != "run":
        return [dim]
    mine = _varying(ds)
    theirs = _varying(baseline)
    if not mine and not theirs:
        return [dim]
    return [key for key in mine if key in theirs]


def _varying(ds: xr.Dataset) -> list[str]:
    keys = [key for key in runs.settings(ds) if key in ds.variables and key != "run"]
    keys = [key for key in keys if ds[key].dims == ("run",)]
    return [key for key in keys if len(pd.unique(ds[key].values)) > 1]


def _settings(ds: xr.Dataset, keys: Sequence[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([ds[key].values for key in keys])


def _matches(wanted: pd.MultiIndex, unique: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
    """The positions, in each, of the settings that both have."""
    found = unique.get_indexer(wanted)
    return np.flatnonzero(found >= 0), found[found >= 0]


def _picked(ds: xr.Dataset, dim: str, positions: np.ndarray) -> xr.Dataset:
    return ds if np.array_equal(positions, np.arange(ds.sizes[dim])) else ds.isel({dim: positions})


def _labelled_like(ds: xr.Dataset, model: xr.Dataset, dim: str) -> xr.Dataset:
    if dim != "run":
        return ds
    ds = ds.drop_vars([name for name in _run_labels(ds) if dim in ds[name].dims])
    return ds.assign_coords({dim: model[dim].variable}) if dim in model.coords else ds


def _run_labels(ds: xr.Dataset) -> list[str]:
    """The coordinates that say which run is which, such as `run` and the swept keys."""
    own = {*OWN_DIMS, *units.tags(ds)}
    names = [str(name) for name in ds.coords if name not in own]
    return [name for name in names if own.isdisjoint(ds[name].dims)]


def _without_clashes(ds: xr.Dataset, baseline: xr.Dataset) -> Pair:
    """Both with the same labels for runs: those of `ds`, unless only the baseline's vary."""
    labels = {name: ds[name].variable for name in _run_labels(ds)}
    for name in _run_labels(baseline):
        theirs = baseline[name].variable
        if theirs.ndim and (name not in labels or not labels[name].ndim):
            labels[name] = theirs

    def relabelled(each: xr.Dataset) -> xr.Dataset:
        each = each.drop_vars([name for name in _run_labels(each) if name not in each.xindexes])
        fitting = [name for name in labels if {*labels[name].dims} <= {*run_dims(each)}]
        return each.assign_coords({name: labels[name] for name in fitting if name not in each})

    return relabelled(ds), relabelled(baseline)


def solved(ds: xr.Dataset) -> xr.DataArray:
    """Whether each run has each period."""
    made = units.unlabelled(ds).production
    return made.notnull().any([dim for dim in ("firm", "commodity") if dim in made.dims])


def shared_periods(ds: xr.Dataset, baseline: xr.Dataset) -> Pair:
    """Both over the periods that some pair of their runs has solved, which may be none."""
    if "time" not in baseline.dims:
        return ds, baseline
    ds = selection.in_own_order(ds)
    baseline = periods.spelt_like(baseline, ds)
    ds = ds.sel(time=baseline.time.values)
    both = solved(ds) & solved(baseline)
    kept = np.flatnonzero(both.any(run_dims(both)))
    return _picked(ds, "time", kept), _picked(baseline, "time", kept)


def lacking(ds: xr.Dataset, baseline: xr.Dataset) -> str:
    """What no pair of their runs has in common, if anything: a "period" or a "market"."""
    ds, baseline = shared_periods(ds, baseline)
    if not ds.sizes["time"]:
        return "period"
    priced = [units.unlabelled(each).price.notnull() for each in (ds, baseline)]
    return "" if (priced[0] & priced[1]).any() else "market"


def require_overlap(ds: xr.Dataset, baseline: xr.Dataset) -> None:
    missing = lacking(ds, baseline)
    if missing:
        raise ValueError(f"The run and its baseline have no {missing} in common.")


def common(ds: xr.Dataset, baseline: xr.Dataset) -> Pair:
    """Like `shared_periods`, but it refuses runs that have nothing to compare."""
    require_overlap(ds, baseline)
    return shared_periods(ds, baseline)


def two_runs(ds: xr.Dataset, baseline: xr.Dataset) -> Pair:
    """A run and its baseline as their own files have them, over the periods that they share."""
    ds, baseline = paired(ds, baseline)
    return common(selection.trimmed(ds), selection.trimmed(selection.with_dimensions(baseline)))


def warn_of_gaps(gaps: xr.DataArray, what: str) -> None:
    """`gaps` is true where a result is NaN because a run or its baseline lacks `what`."""
    dims = run_dims(gaps)
    affected = gaps.any([dim for dim in gaps.dims if dim not in dims])
    count = int(affected.sum())
    if count:
        where = f", in {count:,} of {counted(affected.size, 'pair')} of runs" if dims else ""
        warnings.warn(
            f"A run or its baseline lacks some {what}{where}. Nothing is compared there, and a "
            "sum would count that as no change.",
            stacklevel=3,
        )


def warn_of_units(ds: xr.Dataset, baseline: xr.Dataset) -> None:
    for kind in ("price", "money"):
        mine = units.unit(ds, kind)
        theirs = units.unit(baseline, kind)
        if mine and theirs and mine != theirs:
            message = f"One run's {kind} is in {mine}, and the other's in {theirs}."
            warnings.warn(f"{message} Nothing is converted.", stacklevel=3)
            return
