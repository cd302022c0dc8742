"""The entry point: chooses a command, and turns failures into messages."""

import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from evosim.cli.commands import COMMANDS
from evosim.errors import EvosimError, listing
from evosim.scenario.source import built_in
from evosim.version import __version__

USAGE = """\
Simulate a Cournot-Nash market that evolves, with costs of change.

  evosim                               the default market, over 40 periods
  evosim scenario=academic             a built-in scenario: {scenarios}
  evosim scenario=mine.yaml            your own
  evosim scenario.cost.per_change=2    override any key, set in the file or not
  evosim solver=paper                  another solver: {solvers}
  evosim hydra.run.dir=here            choose the output folder
  evosim -cd my +experiment=tax        add the settings in my/experiment/tax.yaml
  evosim -cp here/.hydra               run again what a folder records
  evosim --hydra-help                  Hydra's flags, and tab completion
  evosim --cfg job                     show the configuration without running
  evosim -m scenario.seed=0,1,2        a sweep, under any of Hydra's launchers

Commands, each with its own --help:

"""


def main(arguments: Sequence[str] | None = None) -> int:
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
        scenarios, solvers = (listing(built_in(group), 20) for group in ("scenario", "solver"))
        print(USAGE.format(scenarios=scenarios, solvers=solvers), end="")
        for name, command in COMMANDS.items():
            print(f"  {f'evosim {name} {command.usage}':37}{command.purpose}")
        return 0
    if "--version" in arguments:
        print(f"evosim {__version__}")
        return 0
    from evosim.cli import hydra_app

    return hydra_app.main(arguments)
