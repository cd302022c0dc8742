"""`evosim.combine`."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from evosim.errors import TrajectoryError, listing
from evosim.trajectory import units

if TYPE_CHECKING:
    import xarray as xr

    from evosim.trajectory.stacking import Row


def combine(parts: Iterable[str | os.PathLike[str] | xr.Dataset]) -> xr.Dataset:
    """Join runs and sweeps into one sweep, such as a study and more seeds (docs/topics/loading.md).

    Args:
        parts: A list of runs or sweeps. Each is a path as in `load`, or a Dataset, which may be a
            selection or a grid.

    Returns:
        All the runs along `run`, in the order given. Each key that a part sweeps is a coordinate,
        and so is each setting in which the parts differ. If those do not tell the parts' runs
        apart, there is a warning and a coordinate `part`.

    Raises:
        TrajectoryError: There are no runs, or a part is no run or sweep or cannot be read.
    """
    # These import xarray, slowly.
    from evosim.sweeps.combining.joint_keys import joint_keys, new_names
    from evosim.sweeps.combining.parts import runs_in
    from evosim.trajectory.stacking import stack
    from evosim.trajectory.swept_names import FOLLOWING, as_typed

    if isinstance(parts, str | os.PathLike | Mapping):
        raise TypeError("`combine` takes a list of runs or sweeps: evosim.combine([first, second])")
    messages: list[str] = []
    runs = [run for number, part in enumerate(parts) for run in runs_in(part, number, messages)]
    if not runs:
        raise TrajectoryError("There are no runs to combine.")
    keys, following = joint_keys(runs, messages)
    rows = [run.row for run in runs]
    for message in (*messages, *_unit_clashes(rows)):
        warnings.warn(message, stacklevel=2)
    names = new_names(runs, [*keys, *following])
    combined = stack(rows, {names.get(key, key): labels for key, labels in keys.items()})
    for key in names.keys() & keys.keys():
        combined[names[key]].attrs["long_name"] = key
    if following:
        coords = {key: ("run", labels, {"long_name": key}) for key, labels in following.items()}
        combined = combined.assign_coords(coords)
        combined.attrs[FOLLOWING] = json.dumps(list(following))
    return as_typed(combined)


def _unit_clashes(rows: Sequence[Row]) -> Iterator[str]:
    members = [row.member for row in rows if row.member]
    for kind in ("quantity", "price", "money"):
        found: dict[str, set[str]] = {}
        for member in members:
            labels = units.labels_in(member.attrs)
            for name in member.labels["commodity"] if labels else ():
                found.setdefault(name, set()).update({units.single(labels, kind, [name])} - {""})
        if clash := next((sorted(each) for each in found.values() if len(each) > 1), None):
            yield f"The runs' units of {kind} differ: {listing(clash)}. Nothing is converted."


def __getattr__(name: str) -> Any:
    """Pickles from earlier releases look for their lazy readers in this module."""
    if name not in ("_LazyRuns", "_Member"):
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module("evosim.sweeps.old_readers"), name)
