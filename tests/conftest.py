import os

import pytest

import evosim
from evosim.cli.main import main


def pytest_configure(config):
    """Compile once, before pytest-xdist starts workers that would each do it."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        evosim.simulate("academic")
        evosim.simulate("academic", ["scenario.conduct=0.5"])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run `evosim ...` in this process; return its exit code and everything it printed."""

    def run(*words):
        code = main(list(words))
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        return code, printed.out + printed.err

    return run
