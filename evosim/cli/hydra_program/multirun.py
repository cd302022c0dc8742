"""`evosim -m`: a sweep whose runs one of Hydra's launchers carries out."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from evosim.cli import records
from evosim.cli.hydra_program import config_files, job_folders, launchers, private_api
from evosim.cli.hydra_program.arguments import Arguments, as_sweep
from evosim.cli.hydra_program.composer import Composer
from evosim.cli.hydra_program.objective import Objective, print_best
from evosim.cli.hydra_program.private_api import Program, raise_failure
from evosim.cli.hydra_program.sweep_plan import Plan
from evosim.cli.interpolations import escaped
from evosim.cli.summary import print_sweep
from evosim.errors import EvosimError, ScenarioError
from evosim.scenario import notices
from evosim.scenario.configuration import read_settings
from evosim.sweeps import design, study_warnings
from evosim.sweeps.folder import MANIFEST, SweepFolder, carry_out
from evosim.trajectory import files
from evosim.trajectory.layout import FILE_NAME

Jobs = Sequence[Sequence[str]]


def run(program: Program, composer: Composer, arguments: Arguments) -> int:
    plan = Plan.read(composer, arguments)
    name = arguments.config_name
    config = program.compose(plan.first_job(), RunMode.MULTIRUN)
    config.hydra.mode = RunMode.MULTIRUN
    config.hydra.overrides.hydra.append("hydra.mode=MULTIRUN")
    config.hydra.overrides.task = list(map(escaped, arguments.overrides))
    HydraConfig.instance().set_config(config.copy())
    composer.template = plan.template
    kind = config.hydra.sweeper._target_.rpartition(".")[2]
    if kind not in ("BasicSweeper", "OptunaSweeper"):
        raise ScenarioError(f"{kind} is not supported. Use hydra/sweeper=basic or optuna.")
    objective = composer.latest.objective
    callbacks = private_api.callbacks_of(config)
    with ExitStack() as held:
        folder = SweepFolder(job_folders.literal(config.hydra.sweep.dir).absolute())
        sweep = _Sweep(plan, config, HydraContext(composer, callbacks), folder, held, [])
        callbacks.on_multirun_start(config=config, config_name=name)
        if kind == "OptunaSweeper":
            sweep.search(Objective.read(objective))
        else:
            if objective:
                notices.say("objective has no effect without hydra/sweeper=optuna.")
            sweep.grid()
        callbacks.on_multirun_end(config=config, config_name=name)
    folder = SweepFolder(Path(os.path.relpath(folder.path)))
    study_warnings.after(folder, sweep.said)
    if kind == "OptunaSweeper":
        print_best(folder.path)
    return print_sweep(folder, {k: o.cause or o.status for k, o in folder.unfinished().items()})


@dataclass
class _Sweep:
    """Job k is run k of the study in the folder's manifest."""

    plan: Plan
    config: DictConfig
    context: HydraContext
    folder: SweepFolder
    held: ExitStack
    said: list[str]

    def grid(self) -> None:
        if self.plan.swept.ranges:
            sampled = as_sweep([*self.plan.arguments.words, "--samples", "16"])
            raise ScenarioError(
                f"interval(...) needs sampling. Use `{sampled}`, or hydra/sweeper=optuna."
            )
        runs = design.cross(self.plan.axes())
        jobs = [self.plan.words(dict(zip(runs.keys, row, strict=True))) for row in runs.rows]
        self._admit(runs, jobs)
        size = self.config.hydra.sweeper.max_batch_size or len(jobs)
        with launchers.supervised(self.folder):
            launcher = Plugins.instance().instantiate_launcher(**self._setup(None))
            for first in range(0, len(jobs), size):
                for job in launcher.launch(jobs[first : first + size], initial_job_idx=first):
                    raise_failure(job)

    def search(self, objective: Objective) -> None:
        """Optuna proposes the runs, and the study grows with each batch."""
        import optuna

        optuna.logging.disable_default_handler()  # Hydra's logging decides what is shown
        optuna.logging.enable_propagation()
        settings = self.config.hydra.sweeper
        keys = tuple(self.plan.typed)
        if settings.get("search_space") or settings.get("custom_search_space") or not keys:
            raise ScenarioError(
                "Give Optuna its search space as overrides or in hydra.sweeper.params, as in "
                "'scenario.tax.rate=interval(0,0.5)'."
            )
        if self.plan.together:
            raise ScenarioError(
                "Optuna takes one search space, but the swept files have different "
                "hydra.sweeper.params. Search one at a time."
            )
        if OmegaConf.is_list(settings.direction):
            raise ScenarioError("hydra.sweeper.direction is either minimize or maximize.")
        settings.params = None  # the plan has them
        rows: list[list[Any]] = []

        def admitting(launch: Callable[..., Any], jobs: Jobs, initial_job_idx: int) -> Any:
            rows.extend([dict(read_settings(job))[key] for key in keys] for job in jobs)
            self._admit(design.Factor(keys, rows), jobs)
            results = launch(jobs, initial_job_idx=initial_job_idx)
            failed = [job for job in results if job.status is JobStatus.FAILED]
            if len(failed) > settings.get("max_failure_rate", 0) * len(results):
                raise_failure(failed[0])
            return results

        with launchers.supervised(self.folder):
            sweeper: Any = Plugins.instance().instantiate_sweeper(**self._setup(objective))
            private_api.wrap_optuna_launches(sweeper, admitting)
            sweeper.sweep(arguments=list(self.plan.typed.values()))

    def _setup(self, objective: Objective | None) -> dict[str, Any]:
        task = partial(_job, self.folder.path, objective)
        return {"hydra_context": self.context, "task_function": task, "config": self.config}

    def _admit(self, runs: design.Factor, jobs: Jobs) -> None:
        """Store the study, whose last runs are these jobs."""
        study = self.plan.study(runs)
        first = len(runs.rows) - len(jobs)
        places = job_folders.foreseen(self.plan.composer, self.config, jobs, first)
        if first:
            self.held.close()
            manifest = files.create(self.folder.path / MANIFEST, [study.document], replace=True)
            self.held.enter_context(manifest)
        else:
            self.held.enter_context(self.folder.created(study))
            OmegaConf.save(self.config, self.folder.path / "multirun.yaml")
            self.said += study_warnings.before(study)
            self.plan.composer.warn_of_unused_folders()
        job_folders.reserve(self.folder, places)


def _record(folder: SweepFolder, index: int) -> None:
    study = folder.study
    if place := config_files.record_folder():
        with suppress(ScenarioError):  # the run fails, and says why
            configuration = study.configuration(index)
            records.write_in_sweep(place, configuration, study.tables_of(index), folder.path)


def _job(path: Path, objective: Objective | None, _: DictConfig) -> float | None:
    hydra = HydraConfig.get()
    folder = SweepFolder(path)
    index = int(hydra.job.num)
    place = Path(hydra.runtime.output_dir)
    if not (cause := job_folders.occupy(folder, index, place)):
        _record(folder, index)
        cause = carry_out(folder.study, index, place / FILE_NAME)
    folder.record(index, cause)
    if objective and cause:
        raise EvosimError(
            f"run {index}: {cause} To search on past such runs, raise "
            "hydra.sweeper.max_failure_rate."
        )
    return objective.of(place / FILE_NAME) if objective else None
