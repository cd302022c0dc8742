"""`evosim sweep`: a study on evosim's own processes, with Hydra only where files are composed."""

from argparse import Namespace
from pathlib import Path

from evosim.cli.summary import print_sweep
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.errors import ScenarioError
from evosim.scenario import notices, overrides
from evosim.scenario.configuration import DEFAULT_SCENARIO
from evosim.sweeps import design
from evosim.sweeps.api import factors, start
from evosim.sweeps.folder import SweepFolder
from evosim.sweeps.study import Study

_FOLDER = "hydra.sweep.dir"


def sweep(given: Namespace, default_folder: Path) -> int:
    words = [word for word in given.overrides if overrides.split(word)[0] != _FOLDER]
    typed = dict(map(overrides.split, given.overrides)).get(_FOLDER)
    path = given.output or (typed and str(overrides.read_value(typed)))
    if given.output and typed:
        notices.say(f"{_FOLDER} has no effect, because -o names the folder.")
    flags = _hydra_flags(given)
    if flags or any(map(_chooses_a_file, words)):
        study, configured = _composed(given, flags, words)
        path = path or configured
    else:
        study = _plain(given, words)
    folder = SweepFolder(Path(path or default_folder))
    return print_sweep(folder, start(study, folder, given.workers, given.scheduler))


def _hydra_flags(given: Namespace) -> list[str]:
    flags = {"-cd": given.config_dir, "-cp": given.config_path, "-cn": given.config_name}
    return [word for flag, values in flags.items() for value in values for word in (flag, value)]


def _chooses_a_file(word: str) -> bool:
    """As `+experiment=a` does."""
    group = overrides.split(word)[0].partition(".")[0]
    return word.startswith("+") and group not in ("scenario", "solver")


def _others(given: Namespace, swept: SweptOverrides) -> list[design.Factor]:
    """The parts of the design besides the grid."""
    return factors({}, given.table, swept.ranges, given.samples, given.sampler, given.seed)


def _plain(given: Namespace, words: list[str]) -> Study:
    swept = SweptOverrides.parse(words)
    parts = [*swept.axes(), *_others(given, swept)]
    return Study.plan(
        DEFAULT_SCENARIO, swept.fixed, parts, given.replications, given.recalibrate, swept.order
    )


def _composed(given: Namespace, flags: list[str], words: list[str]) -> tuple[Study, str]:
    """The study, and the folder that its configuration files choose."""
    # Hydra takes a while to import.
    from evosim.cli.hydra_program.app import as_hydra_program
    from evosim.cli.hydra_program.arguments import Arguments
    from evosim.cli.hydra_program.composer import Composer, key_of
    from evosim.cli.hydra_program.job_folders import literal
    from evosim.cli.hydra_program.sweep_plan import Plan

    with as_hydra_program():
        arguments = Arguments.parse([*flags, *words])
        for key in map(key_of, arguments.hydra_overrides):
            if key != "hydra.searchpath":
                raise ScenarioError(f"{key}: Hydra's launchers and folders serve only `evosim -m`.")
        composer = Composer(arguments.folders)
        plan = Plan.read(composer, arguments)
        runs = design.cross([*plan.axes(), *_others(given, plan.swept)])
        study = plan.study(runs, given.replications, given.recalibrate)
        settings = plan.master().hydra
        kinds = (settings.launcher._target_, settings.sweeper._target_)
        if composer.latest.objective or not all(".Basic" in kind for kind in kinds):
            notices.say("a launcher, a sweeper or an objective has no effect without `evosim -m`.")
        composer.warn_of_unused_folders()
        return study, str(literal(settings.sweep.dir))
