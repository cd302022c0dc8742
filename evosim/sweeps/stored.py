"""`evosim.load` and `evosim.resume`, for runs and sweeps alike."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.errors import TrajectoryError, listing
from evosim.scenario import notices
from evosim.scenario.reading import scalars
from evosim.simulation.loop import complete
from evosim.sweeps import cluster, study_warnings
from evosim.sweeps.api import warn_of
from evosim.sweeps.execution import execute
from evosim.sweeps.folder import MANIFEST, SweepFolder
from evosim.trajectory import files, restore
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.reader import load_file, read_header
from evosim.trajectory.writer import FileStore

if TYPE_CHECKING:
    import xarray as xr


def locate(place: str | os.PathLike[str]) -> Path | SweepFolder:
    """The trajectory file or the sweep that a path stands for."""
    path = Path(place).expanduser()
    path = path.parent if path.name == MANIFEST else path
    if (path / MANIFEST).is_file():
        return SweepFolder(path)
    if found := [file for file in (path, path / FILE_NAME) if file.is_file()]:
        return found[0]
    below = [
        f.parent
        for name in (MANIFEST, FILE_NAME)
        for k in (1, 2)
        for f in path.glob("*/" * k + name)
    ]
    hint = f" Choose one of: {listing(sorted(below, reverse=True), 3)}." if below else ""
    raise TrajectoryError(f"There is no run or sweep at {path}.{hint}")


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored run or sweep, finished or not.

    Args:
        path: A trajectory file, a run's folder or a sweep's.

    Returns:
        What `simulate` or `sweep` returns, with the periods solved so far.

    Raises:
        TrajectoryError: There is no run or sweep there, or it cannot be read.
    """
    from evosim.sweeps.loading import load_sweep

    found = locate(path)
    return load_sweep(found) if isinstance(found, SweepFolder) else load_file(found)


def resume(path: str | os.PathLike[str], *, workers: int = 0, scheduler: Any = None) -> xr.Dataset:
    """Finish an interrupted run or sweep in place, from its own files.

    Args:
        path: As in `load`.
        workers: For a sweep, as in `sweep`.
        scheduler: Likewise.

    Returns:
        The whole run or sweep, with the numbers that an unbroken one would have had.

    Raises:
        TrajectoryError: It cannot be read, or another process is writing it.
        EquilibriumError: A period of a single run failed. A sweep warns instead.
    """
    found = locate(path)
    if isinstance(found, SweepFolder):
        warn_of(resume_sweep(found, workers, scheduler))
    elif read_header(found).attrs["status"] != "complete":
        return complete(reopened(found))
    return load(path)


def reopened(path: Path) -> FileStore:
    """A run's file, open to be finished."""
    store = restore.reopen(path)
    if steered := store.run.scenario.steering:
        notices.say(
            "this run was being steered, and nothing steers the rest: what was last set for "
            f"{listing(steered)} now holds to the end. To steer it all, run your loop again."
        )
    return store


def resume_sweep(folder: SweepFolder, workers: int, scheduler: Any) -> dict[int, str]:
    workers = scalars.whole_number(workers)
    with cluster.connected(scheduler) as client, files.reopen(folder.path / MANIFEST):
        failures = execute(folder, list(folder.unfinished()), workers, client)
    study_warnings.after(folder)
    return failures
