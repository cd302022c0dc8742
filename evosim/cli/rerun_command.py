"""`evosim rerun`: a stored run or sweep again, from its folder alone."""

import json
from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import xarray as xr

from evosim.cli import records
from evosim.cli.summary import finish_run, print_sweep
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.errors import ScenarioError, TrajectoryError
from evosim.market.options import SolverOptions
from evosim.scenario import notices, units
from evosim.scenario.branching.amendment import differs
from evosim.scenario.configuration import configure
from evosim.scenario.overrides import Override
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.sweeps import branches, design, reruns
from evosim.sweeps.api import start
from evosim.sweeps.folder import BRANCH, SweepFolder
from evosim.sweeps.stored import locate
from evosim.sweeps.study import BASE, Study
from evosim.trajectory.opening import file_for
from evosim.trajectory.reader import load_file
from evosim.trajectory.stored_run import run_of
from evosim.trajectory.writer import FileStore


def rerun(given: Namespace, output: Path) -> int:
    typed = SweptOverrides.parse(given.overrides)
    if typed.ranges:
        raise ScenarioError(f"{min(typed.ranges)}: a rerun draws no samples. List the values.")
    found = locate(given.path)
    if isinstance(found, SweepFolder):
        return _rerun_sweep(found, typed, given, SweepFolder(output))
    stored = load_file(found)
    if "plan" not in stored.attrs:
        raise TrajectoryError(f"{found} is a saved Dataset. Rerun the folder that it came from.")
    if "scenario" in (*dict(typed.fixed), *typed.grid):
        raise ScenarioError("scenario: a rerun keeps its own. To run another, leave out `rerun`.")
    source = _scenario_as_written(found, stored)
    if typed.grid:
        return _sweep_run(source, stored, typed, given, SweepFolder(output))
    if given.workers or given.scheduler:
        notices.say("--workers and --scheduler have no effect on a single run.")
    path = file_for(output)
    if source is None:
        store = branches.repeated(stored, typed.fixed, path)
    else:
        configuration = configure(source, typed.fixed, _solver(stored, typed))
        tables = Tables(source.folder)
        store = FileStore.create(configuration.resolve(tables), path)
        if path.parent == output:
            records.write(output / records.FOLDER, configuration, tables)
    assert isinstance(store, FileStore)
    finish_run(store)
    return 0


def _rerun_sweep(
    old: SweepFolder, typed: SweptOverrides, given: Namespace, new: SweepFolder
) -> int:
    if not (old.path / BRANCH).exists():
        study = reruns.again(old.study, typed.fixed, typed.grid, typed.order)
        return print_sweep(new, start(study, new, given.workers, given.scheduler))
    if typed.grid or given.scheduler:
        raise ScenarioError(
            "This sweep's runs are branches, which take neither more swept keys nor a scheduler. "
            "Rerun the sweep that it came from."
        )
    failures = branches.branch_sweep(old, branches.repeated, typed.fixed, new, given.workers)
    return print_sweep(new, failures)


def _sweep_run(
    source: Source | None,
    stored: xr.Dataset,
    typed: SweptOverrides,
    given: Namespace,
    folder: SweepFolder,
) -> int:
    if source is None:
        raise ScenarioError(
            f"{min(typed.grid)}: this folder holds the run's numbers, but not its scenario as "
            "written, so it cannot be swept. Rerun it with one value at a time."
        )
    study = Study.of(design.cross(typed.axes()), typed.fixed, typed.order)
    study.sources = {BASE: source}
    study.presets = {BASE: _solver(stored, typed)}
    return print_sweep(folder, start(study.checked(), folder, given.workers, given.scheduler))


def _scenario_as_written(path: Path, stored: xr.Dataset) -> Source | None:
    """The run's scenario, if a record of it gives the very inputs that the trajectory holds.

    Those inputs serve otherwise, but then the firms, commodities and regions cannot change.
    """
    run = run_of(stored, stored.sizes["time"])
    if run.scenario.branched or run.scenario.steering:
        return None
    labels = run.scenario.tags, units.labels(run.scenario)
    contents = [json.loads(run.description).get("scenario") or {}]
    with suppress(ScenarioError):
        contents.insert(0, records.scenario_in(path.parent / records.FOLDER))
    for content in contents:
        with suppress(ScenarioError), notices.gathered():
            source = Source(content, Path.cwd())
            scenario = configure(source, []).resolve().scenario
            has_labels = (scenario.tags, units.labels(scenario)) == labels
            if has_labels and not differs(run.scenario, scenario):
                return replace(source, origin=f"the scenario of {path}")
    return None


def _solver(stored: xr.Dataset, typed: SweptOverrides) -> list[Override]:
    """The options that the run had chosen, unless it is to have another solver."""
    if "solver" in (*dict(typed.fixed), *typed.grid):
        return []
    usual = asdict(SolverOptions())
    options = json.loads(stored.attrs["configuration"])["solver"]
    return [(f"solver.{name}", value) for name, value in options.items() if value != usual[name]]
