"""A sweep's folder as one Dataset along `run`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evosim.errors import ScenarioError, TrajectoryError
from evosim.scenario import notices
from evosim.scenario.configuration import read_solver
from evosim.scenario.description import described
from evosim.scenario.reading.faults import Problems
from evosim.sweeps.folder import SweepFolder
from evosim.sweeps.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from evosim.trajectory.stacking import Row


def load_sweep(folder: SweepFolder, eager: bool = False) -> xr.Dataset:
    from evosim.trajectory.stacking import stack  # imports xarray, which workers do without

    study = folder.study
    return stack(rows_in(folder), {key: study.labels(key) for key in study.keys}, eager)


def rows_in(folder: SweepFolder) -> list[Row]:
    from evosim.trajectory.members import FileMember
    from evosim.trajectory.stacking import Row

    rows = []
    for index in range(len(folder.study.rows)):
        status, cause, header = folder.outcome(index)
        if status == "unreadable":
            raise TrajectoryError(f"{cause} Delete that file and use `evosim resume` to redo it.")
        if header:
            member = FileMember(folder.trajectory(index), header)
            rows.append(Row(member, status, cause, header.attrs["configuration"]))
        else:
            rows.append(Row(None, status, cause, _intended(folder.study, index)))
    return rows


def _intended(study: Study, index: int) -> str:
    """The configuration of a run that never began, or '' if its overrides cannot be applied."""
    try:
        with notices.gathered():
            configuration = study.configuration(index)
    except ScenarioError:
        return ""
    return described(configuration.source.content, read_solver(configuration.solver, Problems()))
