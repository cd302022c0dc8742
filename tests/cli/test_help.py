"""`evosim --help` is complete, and fits a terminal."""

import re

from evosim.cli.commands import COMMANDS
from evosim.scenario.source import built_in


def test_the_first_screen_has_every_command(command):
    code, printed = command("--help")
    first_screen = "\n".join(printed.splitlines()[:24])
    assert code == 0
    assert [name for name in COMMANDS if f"  evosim {name} " not in first_screen] == []
    assert max(map(len, printed.splitlines())) <= 100


def test_every_example_is_described_and_every_solver_named(command):
    *_, examples, settings, _ = command("-h")[1].split("\n\n")
    assert sorted(re.findall(r"^  (\w+)  +\w", examples, re.M)) == list(built_in("scenario"))
    assert set(built_in("solver")) <= set(re.findall(r"\w+", settings))
