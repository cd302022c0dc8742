"""The subcommands. Each imports what it needs when it runs, to keep start-up short."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from evosim.cli import results


class Command(NamedTuple):
    usage: str
    purpose: str
    declare: Callable[[ArgumentParser], object]
    run: Callable[[Namespace], int]


def _declare_executor(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=int, default=0, help="local processes (default: all cores)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _new_folder() -> Path:
    return Path(f"outputs/{datetime.now():%Y-%m-%d/%H-%M-%S-%f}")


def _init(given: Namespace) -> int:
    from evosim.cli.scenario_files import init

    init(given.folder)
    return 0


def _declare_check(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="a scenario file, or a built-in name")
    parser.add_argument("overrides", nargs="*", help="key=value")


def _check(given: Namespace) -> int:
    from evosim.cli.scenario_files import check

    check(given.file, given.overrides)
    return 0


def _declare_sweep(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", help="key=value, key=a,b or key=interval(low,high)")
    for flags, name, meaning in (
        (("-cd", "--config-dir"), "DIR", "a folder of configuration files, for +experiment=a,b"),
        (("-cp", "--config-path"), "DIR", "likewise"),
        (("-cn", "--config-name"), "NAME", "the primary configuration in that folder"),
    ):
        parser.add_argument(*flags, metavar=name, action="append", default=[], help=meaning)
    parser.add_argument("--table", type=Path, help="paired settings: a column a key, a row a run")
    parser.add_argument("--samples", type=int, default=0, help="points to draw from the intervals")
    parser.add_argument("--sampler", choices=("sobol", "lhs"), default="sobol")
    parser.add_argument("--seed", type=int, default=0, help="of the sampler")
    parser.add_argument("--replications", type=int, default=1, help="values of scenario.seed")
    parser.add_argument("--recalibrate", action="store_true", help="calibrate again in each run")
    parser.add_argument("-o", "--output", type=Path, help="a new folder (default: under outputs/)")
    _declare_executor(parser)


def _sweep(given: Namespace) -> int:
    from evosim.cli.sweep_command import sweep

    return sweep(given, _new_folder())


def _declare_rerun(parser: ArgumentParser) -> None:
    parser.add_argument("path", help="a run or a sweep, which is left as it is")
    parser.add_argument("overrides", nargs="*", help="key=value or key=a,b, after those it had")
    parser.add_argument("-o", "--output", type=Path, help="a new folder (default: under outputs/)")
    _declare_executor(parser)


def _rerun(given: Namespace) -> int:
    from evosim.cli.rerun_command import rerun

    return rerun(given, given.output or _new_folder())


def _declare_resume(parser: ArgumentParser) -> None:
    parser.add_argument("path", help="a run's or a sweep's folder")
    _declare_executor(parser)


def _resume(given: Namespace) -> int:
    from evosim.cli.summary import finish_run, print_sweep
    from evosim.sweeps.stored import locate, reopened, resume_sweep
    from evosim.trajectory import reader

    found = locate(given.path)
    if not isinstance(found, Path):
        return print_sweep(found, resume_sweep(found, given.workers, given.scheduler))
    if reader.read_header(found).attrs["status"] == "complete":
        print(f"{found} is already complete.")
    else:
        finish_run(reopened(found))
    return 0


def _declare_branch(parser: ArgumentParser) -> None:
    parser.add_argument("path", help="a run or a sweep, which is left as it is")
    parser.add_argument("overrides", nargs="*", help="key=value, in force from the start on")
    parser.add_argument("--start", help="the first period to solve anew (default: keep them all)")
    parser.add_argument("-o", "--output", type=Path, help="a new folder (default: under outputs/)")
    parser.add_argument("--workers", type=int, default=0, help="for a sweep (default: all cores)")


def _branch(given: Namespace) -> int:
    from evosim.cli.summary import finish_run, print_sweep
    from evosim.scenario.configuration import read_settings
    from evosim.sweeps.branches import branch_sweep, branched, starting_at
    from evosim.sweeps.folder import SweepFolder
    from evosim.sweeps.stored import load, locate
    from evosim.trajectory.opening import file_for
    from evosim.trajectory.writer import FileStore

    found = locate(given.path)
    settings = read_settings(given.overrides)
    output = given.output or _new_folder()
    if isinstance(found, Path):
        store = branched(load(found), given.start, settings, file_for(output))
        assert isinstance(store, FileStore)
        finish_run(store)
        return 0
    folder = SweepFolder(output)
    open_branch = starting_at(given.start)
    return print_sweep(folder, branch_sweep(found, open_branch, settings, folder, given.workers))


def _declare_calibrate(parser: ArgumentParser) -> None:
    forms = "a table's path, or a value written as in an override"
    parser.add_argument("overrides", nargs="*", help="assumptions, as scenario.key=value")
    parser.add_argument("--production", required=True, help=f"observed outputs: {forms}")
    parser.add_argument("--price", required=True, help="observed prices, likewise")
    parser.add_argument("--elasticity", help="assumed elasticities of demand, likewise")
    parser.add_argument("--base", help="the period to reproduce (default: the last)")
    parser.add_argument("--assumptions", metavar="FILE", help="a partial scenario")
    parser.add_argument(
        "--fit-change",
        choices=("common", "firm", "output"),
        help="fit the cost of change to the history: one value, or one for each firm or output",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("calibrated"),
        help="a folder (default: %(default)s)",
    )


def _calibrate(given: Namespace) -> int:
    from evosim.cli.calibration import calibrate

    calibrate(given)
    return 0


COMMANDS = {
    "init": Command(
        "DIR",
        "write a scenario to start from",
        lambda parser: parser.add_argument("folder", type=Path),
        _init,
    ),
    "check": Command("FILE", "validate every period without solving", _declare_check, _check),
    "sweep": Command(
        "key=a,b ...", "a large study, on local processes or Dask", _declare_sweep, _sweep
    ),
    "resume": Command("DIR", "finish a run or a sweep", _declare_resume, _resume),
    "rerun": Command(
        "DIR ...", "a run or a sweep again, from its folder alone", _declare_rerun, _rerun
    ),
    "branch": Command(
        "PATH ...", "go on from a stored period, with other settings", _declare_branch, _branch
    ),
    "report": Command(
        "PATH...",
        "one HTML page for a run, a comparison or a sweep",
        results.declare_report,
        results.report,
    ),
    "export": Command(
        "PATH", "tables: CSV, Excel, Parquet or IAMC", results.declare_export, results.export
    ),
    "calibrate": Command(
        "...", "a scenario from observed outputs and prices", _declare_calibrate, _calibrate
    ),
}
