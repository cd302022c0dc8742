"""The runs of a sweep that can be judged together, as each would be from its own file."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from evosim.analysis.checking.plans import HORIZONS, shape_of_plans
from evosim.analysis.measures import run_dims
from evosim.trajectory.members import DatasetMember, members_of


def alike_runs(ds: xr.Dataset) -> Iterator[tuple[Sequence[DatasetMember], xr.Dataset]]:
    """Runs with the same labels, variables and plans, and those along `run` without padding."""
    groups = defaultdict(list)
    for member in members_of(ds, run_dims(ds)):
        if member.labels["time"].size:
            run = member.dataset()
            groups[_shape(run)].append((member, run))
    for group in groups.values():
        members, runs = zip(*group, strict=True)
        yield members, _stacked(runs)


def _shape(run: xr.Dataset) -> Hashable:
    labels = tuple((dim, *run.variables[dim].values.tolist()) for dim in run.coords)
    return labels, tuple(run.data_vars), shape_of_plans(run)


def _stacked(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """The first run's horizons and attributes stand for them all."""
    first = runs[0]
    variables = {
        name: (("run", *variable.dims), np.stack([run.variables[name].values for run in runs]))
        for name, variable in first.data_vars.variables.items()
        if name not in HORIZONS
    }
    return first.assign(variables)
