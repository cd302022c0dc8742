"""evosim as a Hydra program: what each flag does, and a single run."""

import io
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress

from hydra import version
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import run_job, setup_globals
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from evosim.cli import records
from evosim.cli.hydra_program import config_files, job_folders, private_api
from evosim.cli.hydra_program.arguments import Arguments
from evosim.cli.hydra_program.composer import Composer
from evosim.cli.hydra_program.private_api import Program
from evosim.cli.summary import finish_run
from evosim.errors import EvosimError, ScenarioError
from evosim.scenario import notices
from evosim.scenario.tables.library import Tables
from evosim.sweeps.folder import MANIFEST
from evosim.trajectory import files
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.writer import FileStore

_EXTRAS = {"hydra/launcher": "launchers", "hydra/sweeper": "optuna"}


def main(words: list[str]) -> int:
    with as_hydra_program():
        arguments = Arguments.parse(words)
        flags = arguments.flags
        if flags.shell_completion:
            return _complete(arguments)
        composer = Composer(arguments.folders)
        program = Program(composer, arguments.config_name)
        if flags.hydra_help:
            program.show_help(flags)
            return 0
        is_sweep = _is_sweep(composer, arguments)
        arguments.refuse_idle_folder(is_sweep)
        if flags.cfg or flags.info:
            _show(program, composer, arguments, is_sweep)
            return 0
        if is_sweep:
            from evosim.cli.hydra_program import multirun  # a single run starts sooner without it

            return multirun.run(program, composer, arguments)
        return _run(program, composer, arguments)


def _show(program: Program, composer: Composer, arguments: Arguments, is_sweep: bool) -> None:
    """Answer --cfg or --info."""
    shown = [*arguments.overrides, *arguments.hydra_overrides]
    if is_sweep:
        from evosim.cli.hydra_program.sweep_plan import Plan

        shown = Plan.read(composer, arguments).first_job()
        print("# The first job of the sweep")
    if arguments.flags.cfg:
        program.show_configuration(shown, arguments.flags)
    else:
        program.show_info(shown, arguments.flags)


@contextmanager
def as_hydra_program() -> Iterator[None]:
    """Set up what Hydra expects of the process, and turn its errors into evosim's."""
    version.setbase("1.3")
    setup_globals()  # the resolvers for ${now:...} and ${hydra:...}
    usual = sys.argv
    sys.argv = ["evosim"]  # Hydra's help and completion name the program
    log = logging.getLogger()  # which --info takes over
    level = log.level
    handlers = log.handlers[:]
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        said = f"{str(error).split('Config search path')[0].strip()} {error.__cause__ or ''}"
        extras = [
            f" It may need evosim's `{x}` extra." for key, x in _EXTRAS.items() if key in said
        ]
        raise ScenarioError(f"Hydra: {said.strip()}{''.join(extras)}") from None
    finally:
        sys.argv = usual
        log.handlers = handlers
        log.setLevel(level)


def _complete(arguments: Arguments) -> int:
    def answer() -> None:
        program = Program(Composer(arguments.folders), arguments.config_name)
        program.complete(arguments.overrides)

    if any(word.startswith("query=") for word in arguments.overrides):
        # A half-typed line is no fault.
        with suppress(EvosimError, HydraException, SystemExit), redirect_stderr(io.StringIO()):
            answer()
        return 0
    try:
        answer()
    except ValueError:
        raise ScenarioError("Write -sc install=bash, or zsh or fish.") from None
    return 0


def _is_sweep(composer: Composer, arguments: Arguments) -> bool:
    if arguments.flags.multirun or "hydra.mode=MULTIRUN" in arguments.hydra_overrides:
        return True
    if not arguments.folders and not any("searchpath" in w for w in arguments.hydra_overrides):
        return False
    single = [w for w in arguments.overrides if not re.search("[,(]", w)]
    with suppress(EvosimError, HydraException, OmegaConfBaseException):  # the run will say why
        words = [*single, *arguments.hydra_overrides]
        return composer.mode(arguments.config_name, words) == RunMode.MULTIRUN
    return False


def _run(program: Program, composer: Composer, arguments: Arguments) -> int:
    """A single run as Hydra makes one, but nothing is written until the input is accepted."""
    if listed := [w for w in arguments.overrides if re.search(r"=[-+.\de]+,[-+.,\de]+$", w)]:
        raise ScenarioError(
            f"{listed[0]} has several values. Add -m to sweep them, or write [a,b]."
        )
    name = arguments.config_name
    words = [*arguments.overrides, *arguments.hydra_overrides]
    config = program.compose(words, RunMode.RUN)
    config.hydra.mode = RunMode.RUN
    if "submitit" in config.hydra.launcher._target_:
        raise ScenarioError(
            "Hydra uses a launcher only for a sweep, so this would run here and not on the "
            "cluster. Add -m, even for one run."
        )
    configuration = composer.latest.configuration
    tables = Tables(configuration.source.folder)
    resolved = configuration.resolve(tables)
    for slip in (*composer.latest.slips, *arguments.repeated_choices()):
        notices.say(slip)
    composer.warn_of_unused_folders()
    if composer.latest.objective or config.hydra.sweeper.get("params"):
        notices.say("objective and hydra.sweeper.params have no effect without -m.")
    HydraConfig.instance().set_config(config)
    folder = job_folders.literal(config.hydra.run.dir)
    for result in (folder / FILE_NAME, folder / MANIFEST):
        if result.exists():
            raise files.already_there(result)
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    path = (folder.absolute() if config.hydra.job.chdir else folder) / FILE_NAME

    def task(_: DictConfig) -> None:
        if place := config_files.record_folder():
            records.write(place, configuration, tables)
        finish_run(FileStore.create(resolved, path))

    callbacks = private_api.callbacks_of(config)
    callbacks.on_run_start(config=config, config_name=name)
    job = run_job(task, config, "hydra.run.dir", None, HydraContext(composer, callbacks))
    callbacks.on_run_end(config=config, config_name=name, job_return=job)
    private_api.raise_failure(job)
    return 0
