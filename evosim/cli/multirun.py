"""`evosim -m`: a grid whose runs one of Hydra's launchers carries out."""

import json
import os
import re
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from evosim.cli.hydra_app import Arguments, launch, register
from evosim.cli.summary import print_sweep
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.errors import ScenarioError
from evosim.scenario import parameters
from evosim.scenario.configuration import DEFAULT_SCENARIO, abridged
from evosim.sweeps import design, doubts
from evosim.sweeps.execution import execute
from evosim.sweeps.folder import SweepFolder, carry_out
from evosim.sweeps.study import Study
from evosim.trajectory import files
from evosim.trajectory.layout import FILE_NAME

QUIET_SECONDS = 60  # after a cluster loses a job, how long to wait on others that have not started


def run(arguments: Arguments) -> int:
    swept = SweptOverrides.parse(arguments.overrides)
    if swept.ranges:
        raise ScenarioError("interval(...) needs sampling. Use `evosim sweep ... --samples N`.")
    factors = [design.axis(key, values) for key, values in swept.grid.items()]
    study = Study.plan(DEFAULT_SCENARIO, swept.fixed, factors)
    claimed: list[Path] = []  # filled before any job is pickled
    said: list[str] = []

    def task(_: DictConfig) -> None:
        _job(SweepFolder(claimed[0]))

    with ExitStack() as held:

        def claim(path: Path) -> None:
            held.enter_context(SweepFolder(path).created(study))
            claimed.append(path.absolute())
            said.extend(doubts.before(study))

        words = [*_mirror(study, swept.grid), *arguments.hydra_overrides, *arguments.flags]
        try:
            launch(task, claim, words)
        except Exception as error:
            if not claimed:
                raise
            reason = f"{type(error).__name__}: {str(error).strip().splitlines()[:1]}"
            _recover(SweepFolder(claimed[0]), reason, "submitit" in " ".join(words))
    if not claimed:  # Hydra only showed the configuration
        return 0
    folder = SweepFolder(Path(os.path.relpath(claimed[0])))
    doubts.after(folder, said)
    return print_sweep(folder, {k: o.cause or o.status for k, o in folder.unfinished().items()})


def _job(folder: SweepFolder) -> None:
    hydra = HydraConfig.get()
    index, place = int(hydra.job.num), Path(hydra.runtime.output_dir)
    usual = folder.trajectory(index).parent
    if (place / FILE_NAME).exists() and place.resolve() != usual.resolve():
        folder.record(
            index, f"{files.already_there(place)} Give each job its own hydra.sweep.subdir."
        )
        return
    if not usual.exists():  # the user chose the subfolders' names
        usual.symlink_to(os.path.relpath(place, folder.path))
    folder.record(index, carry_out(folder.study, index, place / FILE_NAME))


def _mirror(study: Study, grid: dict[str, list[Any]]) -> list[str]:
    """Overrides that give Hydra the same grid in the same order, so that job k is run k."""
    first = study.configuration(0)
    words = [] if "solver" in grid else [register("solver", "given", abridged(first.solver))]
    if "scenario" not in grid:
        words.append(register("scenario", "given", abridged(first.source.content)))
    for position, (key, values) in enumerate(grid.items()):
        if key == "scenario":
            contents = [abridged(study.sources[str(name)].content) for name in values]
            names = [
                register(key, f"given{k}", c).partition("=")[2] for k, c in enumerate(contents)
            ]
            words.append(f"scenario={','.join(names)}")
            continue
        group, *path = key.split(".")
        inside = (
            any(parameters.find(".".join(path[:k])) for k in range(1, len(path)))
            or "initial." in key
        )
        plain = re.fullmatch(r"[a-z]\w*(\.[A-Za-z]\w*)*", key, re.A) and not inside
        texts = [
            re.sub(r"[^\w.+-]+", "_", json.dumps(abridged(v)).strip('"'), flags=re.A)
            for v in values
        ]
        prefix = "" if key == "solver" else "++"
        words.append(f"{prefix}{key if plain else f'swept.{group}{position}'}={','.join(texts)}")
    return words


def _recover(folder: SweepFolder, reason: str, on_cluster: bool) -> None:
    """A launcher gives up on all its jobs when one dies. See the others through."""
    print(f"evosim: the launcher stopped ({reason}).", file=sys.stderr)
    last, changed = None, time.monotonic()
    while True:
        statuses = {k: outcome.status for k, outcome in folder.unfinished().items()}
        if statuses != last:
            last, changed = statuses, time.monotonic()
        queued = on_cluster and "pending" in statuses.values()
        if "running" not in statuses.values() and not (
            queued and time.monotonic() < changed + QUIET_SECONDS
        ):
            break
        time.sleep(0.5)
    lost = [index for index, status in statuses.items() if status != "failed"]
    if not on_cluster:
        execute(folder, lost, 0, None)
    for index in lost if on_cluster else ():
        folder.record(index, f"Its job was lost or is still queued ({reason}).")
