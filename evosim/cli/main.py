"""The entry point: chooses a command, and turns failures into messages."""

import sys
from collections.abc import Sequence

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
  evosim --cfg job                     show the configuration without running
"""


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        return _dispatch(arguments)
    except EvosimError as error:
        print(f"evosim: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("evosim: out of memory. Use fewer firms or constraints.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("evosim: interrupted. What was written is kept.", file=sys.stderr)
        return 130


def _dispatch(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        scenarios, solvers = (listing(built_in(group), 20) for group in ("scenario", "solver"))
        print(USAGE.format(scenarios=scenarios, solvers=solvers), end="")
        return 0
    if "--version" in arguments:
        print(f"evosim {__version__}")
        return 0
    from evosim.cli import hydra_app

    return hydra_app.run(arguments)
