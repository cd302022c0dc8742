"""The entry point: chooses a command, and turns failures into messages."""

import atexit
import gc
import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from evosim.cli.commands import COMMANDS
from evosim.errors import EvosimError
from evosim.scenario.source import built_in
from evosim.version import __version__

HELP = """\
evosim simulates Cournot-Nash markets that evolve, where changing output costs money.
They can have owners, taxes, emission caps, regions and trade, stocks and foresight.

Run a market:
  evosim scenario=merger             a built-in example (listed below), or your own FILE
  evosim scenario.cost.per_change=2  override any key, set in the file or not
  evosim hydra.run.dir=here          choose the output folder (default: under outputs/)
{commands}

Built-in examples, for scenario=NAME:
{examples}

More settings, through Hydra:
  evosim -m scenario.seed=0,1,2      a small sweep, under any of Hydra's launchers
  evosim -cd my +experiment=tax      add the settings in my/experiment/tax.yaml
  evosim -cp here/.hydra             run again what a folder records, with today's tables
  evosim --cfg job                   show the configuration without running
  evosim --hydra-help                Hydra's other flags, and tab completion
  evosim solver=paper                another solver, one of:
{solvers}

`evosim COMMAND --help` lists a command's flags, and `evosim --version` gives the version.
"""
TASKS = {
    "Make your own": ("init", "check", "calibrate"),
    "Ask what if": ("sweep", "branch", "resume", "rerun"),
    "Read the results": ("report", "export"),
}
EXAMPLES = {
    "evolving": "the default: five firms under swinging demand, over 40 periods",
    "merger": "two cement makers merge, and a newcomer enters",
    "emissions": "power producers under a shrinking cap on their emissions",
    "pipeline": "gas trade between regions, and a pipeline that is cut",
    "power": "a week of hourly power, with wind, slow plants and a battery",
    "depletion": "owners of oil fields that run out foresee a ban",
    "academic": "the five-firm example of the paper behind the solver",
    "random": "the paper's random market, of any size",
}


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and searching it for garbage would slow its exit
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not crash a terminal that lacks it
        sys.stdout.reconfigure(errors="replace")
    try:
        return _dispatch(arguments)
    except EvosimError as error:
        print(f"evosim: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`; the last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        print("evosim: out of memory. Use fewer firms or constraints.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "evosim: interrupted. `evosim resume` carries on from what was written.",
            file=sys.stderr,
        )
        return 130


def _dispatch(arguments: list[str]) -> int:
    if arguments and arguments[0] in COMMANDS:
        command = COMMANDS[arguments[0]]
        parser = ArgumentParser(f"evosim {arguments[0]}", description=command.purpose)
        command.declare(parser)
        return command.run(parser.parse_intermixed_args(arguments[1:]))
    if {"-h", "--help"} & set(arguments):
        print(_help(), end="")
        return 0
    if "--version" in arguments:
        print(f"evosim {__version__}")
        return 0
    from evosim.cli.hydra_program import app

    return app.main(arguments)


def _help() -> str:
    def row(name: str) -> str:
        return f"  {f'evosim {name} {COMMANDS[name].usage}':35}{COMMANDS[name].purpose}"

    solvers = built_in("solver")
    triples = (solvers[k : k + 3] for k in range(0, len(solvers), 3))
    return HELP.format(
        commands="\n".join("\n".join([f"{task}:", *map(row, TASKS[task])]) for task in TASKS),
        examples="\n".join(f"  {name:12}{shows}" for name, shows in EXAMPLES.items()),
        solvers=",\n".join(f"      {', '.join(names)}" for names in triples),
    )
