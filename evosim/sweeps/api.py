"""`evosim.sweep`."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evosim.errors import listing
from evosim.scenario import notices
from evosim.scenario.configuration import DEFAULT_SCENARIO, read_settings
from evosim.scenario.reading import scalars
from evosim.scenario.source import ScenarioLike
from evosim.scenario.tables.library import settings_table
from evosim.sweeps import cluster, design, study_warnings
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
    ranges: Mapping[str, Sequence[Any]] | None = None,
    samples: int = 0,
    sampler: str = "sobol",
    seed: int = 0,
    replications: int = 1,
    recalibrate: bool = False,
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
    workers: int = 0,
    scheduler: Any = None,
) -> xr.Dataset:
    """Run a scenario under many settings (docs/topics/sweeps.md).

    The runs are every combination of `grid`, `table`, the samples and the replications.

    Args:
        scenario: As in `simulate`.
        grid: The values of each key, such as `{"scenario.cost.per_change": [0, 1, 2]}`. A
            mapping in place of the list names the values, and those names label the runs.
        table: Settings that go together, with a column for each key and a row for each run: a
            file, a DataFrame or a list of mappings.
        ranges: `(low, high)` for each key to sample. `"log"`, `"int"` or both may follow.
        samples: How many points to draw from `ranges`.
        sampler: `"sobol"`, or `"lhs"` for a Latin hypercube.
        seed: The sampler's seed. Noise has its own, `scenario.seed`.
        replications: How many consecutive values of `scenario.seed` to run each setting with.
        recalibrate: Whether to fit a scenario from `calibrate` again in each run.
        overrides: Settings for every run, as in `simulate`. They apply first, and then the keys
            of `grid`, `table` and `ranges`, in their order.
        output: A new folder, from which the sweep can be loaded and resumed. By default nothing
            is kept.
        workers: The number of local processes, or 0 for one on each core.
        scheduler: A Dask scheduler's address, or a client, to run on instead.

    Returns:
        The trajectories along `run`, with a coordinate for each swept key. A run that fails has
        its `status` and `cause` there, and draws a `RuntimeWarning`.

    Raises:
        ScenarioError: The design is at fault, or all runs share a fault. Nothing has been solved.
        TrajectoryError: `output` is in use, or cannot be written.
    """
    from evosim.sweeps.loading import load_sweep

    parts = factors(grid or {}, table, ranges or {}, samples, sampler, seed)
    study = Study.plan(scenario, read_settings(overrides or ()), parts, replications, recalibrate)
    with ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        folder = SweepFolder(Path(path).expanduser(), durable=output is not None)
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
    elif seed or sampler != "sobol":
        idle = "seed (the sampler's; the noise has scenario.seed)" if seed else "sampler"
        notices.say(f"{idle} has no effect, because nothing is sampled.")
    return parts


def start(study: Study, folder: SweepFolder, workers: int, scheduler: Any) -> dict[int, str]:
    workers = scalars.whole_number(workers)
    with cluster.connected(scheduler) as client, folder.created(study):
        said = study_warnings.before(study)
        if workers and client is not None:
            notices.say("workers has no effect, because the scheduler has its own.")
        failures = execute(folder, range(len(study.rows)), workers, client)
    study_warnings.after(folder, said)
    return failures


def warn_of(failures: Mapping[int, str]) -> None:
    if failures:
        first = next(iter(failures.values()))
        message = (
            f"These runs failed (see `status` and `cause`): {listing(failures)}. First: {first}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
