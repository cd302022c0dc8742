"""The runs in each of the parts that `combine` is given."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from evosim.analysis.measures import run_dims
from evosim.analysis.selection import with_dimensions
from evosim.errors import TrajectoryError, listing
from evosim.sweeps.combining.joint_keys import Part, Run
from evosim.sweeps.combining.run_settings import RunSettings
from evosim.sweeps.folder import SweepFolder
from evosim.sweeps.loading import rows_in
from evosim.sweeps.stored import locate
from evosim.trajectory import units
from evosim.trajectory.members import DIMS, PERIOD_ORDER, members_of
from evosim.trajectory.reader import check_version, load_file
from evosim.trajectory.stacking import Row
from evosim.trajectory.swept_names import FOLLOWING

_OF_ONE_RUN = ("configuration", "plan")


def runs_in(part: Any, number: int, warnings: list[str]) -> list[Run]:
    folder = None
    if isinstance(part, str | os.PathLike):
        found = locate(part)
        if isinstance(found, SweepFolder):
            return list(_in_folder(found, number))
        part = load_file(found)
        folder = None if "run" in part.variables or "swept" in part.attrs else found.parent
    if not isinstance(part, xr.Dataset):
        raise TypeError(f"parts[{number}] is neither a path nor a Dataset, but {type(part)}.")
    check_version(part.attrs, Path(f"parts[{number}]"))
    runs = [replace(run, folder=folder) for run in _in_dataset(part, number, warnings)]
    return _under_original_keys(part, runs)


def _under_original_keys(ds: xr.Dataset, runs: list[Run]) -> list[Run]:
    """A key that the user renamed still has its `long_name`, by which the other parts know it."""
    swept = json.loads(ds.attrs.get("swept", "[]"))
    names: dict[str, str] = {}
    for name in runs[0].swept if runs else ():
        key = str(ds[name].attrs.get("long_name", name))
        was_swept = key in swept or name in swept
        if was_swept and key not in ds.variables and _has_values_of(key, name, runs):
            names.setdefault(key, name)
    keys = {name: key for key, name in names.items()}
    return [
        replace(run, swept={keys.get(n, n): v for n, v in run.swept.items()}, new_names=names)
        for run in runs
    ]


def _has_values_of(key: str, name: str, runs: Sequence[Run]) -> bool:
    """Arithmetic keeps a `long_name` too, so numbers must be those that the runs record."""
    return all(
        run.settings.leaf(key) in (None, run.swept[name])
        for run in runs
        if not isinstance(run.swept[name], str)
    )


def _in_folder(folder: SweepFolder, number: int) -> Iterator[Run]:
    study = folder.study
    columns = {key: study.labels(key).tolist() for key in study.keys}
    for index, row in enumerate(rows_in(folder)):
        swept = {key: column[index] for key, column in columns.items()}
        settings = RunSettings(row.configuration)
        yield Run(Part(number), row, swept, settings, study, index, folder.trajectory(index).parent)


def _in_dataset(ds: xr.Dataset, number: int, warnings: list[str]) -> Iterator[Run]:
    if "production" not in ds and "status" not in ds:
        raise TrajectoryError(f"parts[{number}] has no `production`, so it is no run or sweep.")
    ds = with_dimensions(ds).drop_vars(json.loads(ds.attrs.get(FOLLOWING, "[]")), errors="ignore")
    dims = run_dims(ds if "production" in ds else ds["status"])
    keys = _keys(ds, dims)
    ds = ds.assign_attrs(swept=json.dumps(keys))
    if math.prod(ds.sizes[dim] for dim in dims) > 1:
        # `xarray.concat` of single runs keeps the first one's attributes, which fit no other.
        ds.attrs = {name: value for name, value in ds.attrs.items() if name not in _OF_ONE_RUN}
    foreign = [
        str(name)
        for name, variable in ds.variables.items()
        if not {*variable.dims} <= {*DIMS, *dims} and not str(name).startswith("planned_")
    ]
    dated = [
        str(name)
        for name, variable in ds.variables.items()
        if variable.dtype.kind in "Mm" and name not in (*DIMS, *keys, *foreign)
    ]
    for names, reason in (
        (foreign, "have dimensions that no run has"),
        (dated, "hold dates or durations"),
    ):
        if names:
            warnings.append(
                f"These variables of parts[{number}] are left out, because they {reason}: "
                f"{listing(names)}."
            )
    ds = ds.drop_vars(dated)
    seen = Counter[Any]()
    for member in members_of(ds, dims):
        swept = {key: member.padded(key).values.item() for key in keys}
        status, cause, configuration = (
            member.attrs.get(name, "") for name in ("status", "cause", "configuration")
        )
        began = member.labels["firm"].size > 0
        row = Row(member if began else None, status, cause, configuration)
        own_number = member.padded("run").values.item() if "run" in ds.variables else object()
        yield Run(Part(number, seen[own_number]), row, swept, RunSettings(configuration))
        seen[own_number] += 1


def _keys(ds: xr.Dataset, dims: list[str]) -> list[str]:
    """The swept keys, and any other coordinate by which the user has labelled whole runs."""
    swept = [key for key in json.loads(ds.attrs.get("swept", "[]")) if key in ds.variables]
    others = [
        str(name)
        for name, coordinate in ds.coords.variables.items()
        if {*coordinate.dims} <= {*dims} and name not in (*DIMS, "run", PERIOD_ORDER)
    ]
    described = {*units.COORDINATES, *units.tags_in(ds.attrs)}
    return list(dict.fromkeys([*swept, *(name for name in others if name not in described)]))
