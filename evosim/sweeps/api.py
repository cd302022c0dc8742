"""`evosim.sweep`."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.errors import listing
from evosim.scenario.configuration import DEFAULT_SCENARIO, read_settings
from evosim.scenario.reading import scalars
from evosim.scenario.source import ScenarioLike
from evosim.scenario.tables.library import settings_table
from evosim.sweeps import cluster, design
from evosim.sweeps.execution import execute
from evosim.sweeps.folder import SweepFolder
from evosim.sweeps.study import Study

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    table: Any = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    samples: int = 0,
    sampler: str = "sobol",
    seed: int = 0,
    replications: int = 1,
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
    workers: int = 0,
    scheduler: Any = None,
) -> xr.Dataset:
    """Run a scenario under many settings, and return one Dataset along `run`.

    The runs are every combination of: the values in `grid`; the rows of `table` (a file, a
    DataFrame or a list of mappings); `samples` points in `ranges`, placed by `sampler` ("sobol" or
    "lhs") and `seed`; and `replications` consecutive values of `scenario.seed`.

    They run on `workers` local processes, by default one for each core, or on the Dask `scheduler`,
    an address or a client. With `output`, a new folder, the sweep can be loaded and resumed later.
    A run that fails has its `status` and `cause` in the Dataset, and raises a warning.
    """
    from evosim.sweeps.combine import load_sweep  # imports xarray, which workers do without

    parts = factors(grid or {}, table, ranges or {}, samples, sampler, seed)
    study = Study.plan(scenario, read_settings(overrides or ()), parts, replications)
    with ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        folder = SweepFolder(Path(path).expanduser())
        warn_of(start(study, folder, workers, scheduler))
        return load_sweep(folder, eager=output is None)


def factors(
    grid: Mapping[str, Any],
    table: Any,
    ranges: Mapping[str, Any],
    samples: int,
    sampler: str,
    seed: int,
) -> list[design.Factor]:
    parts = [design.axis(key, values) for key, values in grid.items()]
    if table is not None:
        parts.append(
            design.paired(
                settings_table(Path(table)) if isinstance(table, str | os.PathLike) else table
            )
        )
    if ranges or samples:
        parts.append(design.sampled(ranges, samples, sampler, seed))
    return parts


def start(study: Study, folder: SweepFolder, workers: int, scheduler: Any) -> dict[int, str]:
    workers = scalars.whole_number(workers)
    with cluster.connected(scheduler) as client, folder.created(study):
        return execute(folder, range(len(study.rows)), workers, client)


def warn_of(failures: Mapping[int, str]) -> None:
    if failures:
        first = next(iter(failures.values()))
        message = (
            f"These runs failed (see `status` and `cause`): {listing(failures)}. First: {first}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
