"""`evosim.branch`: a stored run or sweep, continued with other settings or for longer."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.errors import EvosimError, ScenarioError, TrajectoryError, counted
from evosim.scenario import notices
from evosim.scenario.branching.amendment import Settings, amended
from evosim.scenario.configuration import read_settings
from evosim.scenario.overrides import is_within
from evosim.scenario.parameters import NAMED_DIMS
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.timing import first_period
from evosim.scenario.time.timeline import Timeline
from evosim.simulation.loop import complete
from evosim.sweeps.api import warn_of
from evosim.sweeps.execution import execute
from evosim.sweeps.folder import SweepFolder
from evosim.sweeps.stored import load, locate
from evosim.trajectory import layout, opening
from evosim.trajectory.reader import check_version, load_file
from evosim.trajectory.store import Store
from evosim.trajectory.stored_run import run_of, timeline_of

if TYPE_CHECKING:
    import xarray as xr

    Opener = Callable[[xr.Dataset, Settings, Path], Store]  # makes one run's branch


def branch(
    source: str | os.PathLike[str] | xr.Dataset,
    start: Any = None,
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Go on from a stored period, with other settings or for longer (docs/topics/steering.md).

    Args:
        source: A run's Dataset, or the path of a run or a sweep. It is never changed.
        start: The first period to solve anew. By default all stored periods are kept.
        overrides: Settings in force from `start` on, as in `simulate`. A later
            `scenario.time.stop` extends the run.
        output: As in `simulate`, or for a sweep as in `sweep`.

    Returns:
        The kept periods and the new ones, as one run or sweep.

    Raises:
        ScenarioError: `start` or an override is refused.
        EquilibriumError: A period of a single run failed. A sweep warns instead.
        TrajectoryError: `source` cannot be read, or `output` cannot be written.
    """
    settings = read_settings(overrides or ())
    if not isinstance(source, str | os.PathLike):
        _refuse_selections(source)
    elif isinstance(found := locate(source), Path):
        source = load_file(found)
    else:
        from evosim.sweeps.loading import load_sweep

        with tempfile.TemporaryDirectory() as scratch:
            folder = SweepFolder(Path(output or scratch).expanduser())
            warn_of(branch_sweep(found, starting_at(start), settings, folder))
            return load(folder.path) if output else load_sweep(folder, eager=True)
    path = None if output is None else opening.file_for(output)
    return complete(branched(source, start, settings, path))


def branched(ds: xr.Dataset, start: Any, settings: Settings, path: Path | None) -> Store:
    """A store with the periods that are kept, ready to solve the rest."""
    kept = ds.sizes["time"]
    problems = Problems()
    time = timeline_of(ds)
    if start is not None:
        with problems.under("start"):
            start = _label(start, time)
            first = first_period(start, time)
            if first > kept:
                stored = counted(kept, "period")
                raise ScenarioError(f"the run holds only {stored}, so {start} leaves a gap.")
            kept = first
        problems.refuse()
    return _after(ds, kept, settings, path)


def starting_at(start: Any) -> Opener:
    return lambda ds, settings, path: branched(ds, start, settings, path)


def repeated(ds: xr.Dataset, settings: Settings, path: Path | None) -> Store:
    """A store that is to solve a run again, from the inputs that its trajectory holds."""
    scenario = run_of(ds, ds.sizes["time"]).scenario
    if scenario.steering:
        raise ScenarioError(
            "This run was steered from Python, and its folder does not hold that program. Run "
            "the program again, or go on from one of its periods with `evosim branch`."
        )
    kept = min(scenario.branched, ds.sizes["time"])
    if kept:
        notices.say(
            f"this run is a branch, so its first {counted(kept, 'period')} are copied, and only "
            "the rest are solved again, under any overrides."
        )
    return _after(ds, kept, settings, path)


def _after(ds: xr.Dataset, kept: int, settings: Settings, path: Path | None) -> Store:
    time = timeline_of(ds)
    past = ds.isel(time=slice(kept))
    old = run_of(ds, kept)
    if kept < old.scenario.branched:
        notices.say(
            f"this run is a branch from {time.labels[min(old.scenario.branched, len(time) - 1)]}, "
            "and the settings that it has from then on now apply from `start`."
        )
    if _steered_from(ds, kept):
        notices.say(
            f"what was set while steering, for {time.labels[kept]} or later, is not set again in "
            "this branch."
        )
    has_duration = kept and "duration" in past.variables
    elapsed = float(past["duration"].values.flat[-1]) if has_duration else 1.0
    run = amended(old, settings, kept, elapsed)
    changes_more_than_time = any(not key.startswith("scenario.time") for key, _ in settings)
    if kept == len(run.scenario.time) and changes_more_than_time:
        raise ScenarioError(
            "every period is kept, so the overrides would change nothing. Give a `start`, or a "
            "later scenario.time.stop."
        )
    return opening.after(past, run, path)


def _label(start: Any, time: Timeline) -> Any:
    """`start` as a scenario would write it. A zoned run stores UTC, but reads text as local."""
    if getattr(start, "shape", None) == ():
        start = np.asarray(start)[()]
    if time.zone and isinstance(start, np.datetime64):
        return f"{start.astype('datetime64[s]')}+00:00"
    if time.zone and isinstance(start, datetime) and start.tzinfo is None:
        raise ScenarioError(f"{start} may be in UTC or in {time.zone}. Give it a time zone.")
    return start


def _steered_from(ds: xr.Dataset, period: int) -> bool:
    """Whether anything was set for this period or a later one."""
    for name in (name for name in ds.variables if str(name).startswith(layout.STEERED)):
        given = ds.variables[name].values
        before = given[period - 1] if period else np.nan
        if not np.isclose(given[period:], before, rtol=0, atol=0, equal_nan=True).all():
            return True
    return False


def branch_sweep(
    source: SweepFolder,
    open_branch: Opener,
    settings: Settings,
    folder: SweepFolder,
    workers: int = 0,
) -> dict[int, str]:
    """Each run's branch is written before the sweep exists, so resuming starts none afresh."""
    study = source.study
    for key, _ in settings:
        for swept in study.keys:
            if is_within(swept.casefold(), key.casefold()):
                raise ScenarioError(f"{key}: {swept} labels the runs, so a branch cannot set it.")
    if missing := [k for k in range(len(study.rows)) if not source.trajectory(k).exists()]:
        raise TrajectoryError(
            f"Run {missing[0]} of {source.path} has stored nothing to branch from. Finish the "
            "sweep with `evosim resume`, or branch its other runs one by one."
        )
    folder.refuse_taken()
    made = list[Path]()
    said = list[str]()
    try:
        for index in range(len(study.rows)):
            with notices.gathered() as warnings:
                path = folder.trajectory(index)
                store = open_branch(load_file(source.trajectory(index)), settings, path)
            store.end(GeneratorExit())
            made.append(path)
            said += warnings
    except EvosimError as error:
        for path in made:
            path.unlink()
        raise type(error)(f"In run {len(made)}, {error}") from None
    for warning in dict.fromkeys(said):
        notices.say(warning)
    with folder.created_as_branch(source):
        return execute(folder, range(len(made)), workers, None)


def _refuse_selections(ds: xr.Dataset) -> None:
    """Shifts are stored by position, so a Dataset that was cut or sorted would mislead them."""
    if "plan" not in getattr(ds, "attrs", {}):
        raise TrajectoryError("A branch needs one run's Dataset, or the path of a run or a sweep.")
    check_version(ds.attrs, Path("The Dataset"))
    plan = json.loads(ds.attrs["plan"])
    whole = {"time", "firm", "commodity"} <= ds.sizes.keys()
    if whole and "names" in plan:
        whole = plan["names"] == layout.fingerprint(ds.indexes.get(d, ()) for d in NAMED_DIMS)
    elif whole:
        whole = bool(ds.evosim.check().ok.all())
    if whole:
        time = timeline_of(ds).coordinate(0, ds.sizes["time"])
        whole = time.shape == ds.time.shape and bool((time == ds.time.values).all())
    if not whole:
        raise TrajectoryError(
            "This Dataset is a selection from a run. Branch the whole, and choose with `start`."
        )
