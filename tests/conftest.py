import os

import pytest

import evosim
from evosim.cli.main import main
from evosim.market.small import solver as small
from evosim.sweeps import processes
from tests.varied_sweeps import run_in_process

# Their markets are small, so the shortcut alone would leave the general solver untested.
ROUTES = {"test_general_solver": ["general"]} | {
    name: ["shortcut", "general"]
    for name in ("test_leader", "test_no_false_answer", "test_structure")
}


def pytest_configure(config):
    """Compile once, before pytest-xdist starts workers that would each do it."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        evosim.simulate("academic")
        evosim.simulate("academic", ["scenario.conduct=0.5"])
        evosim.simulate("academic", ["scenario.conduct=0.5", "solver=line_search"])


def pytest_generate_tests(metafunc):
    if routes := ROUTES.get(metafunc.definition.path.stem):
        metafunc.parametrize("route", routes, indirect=True)


@pytest.fixture(autouse=True)
def route(request, monkeypatch):
    if getattr(request, "param", None) == "general":
        monkeypatch.setattr(small, "MOST_UNKNOWNS", 0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(processes, "run", run_in_process)


@pytest.fixture
def command(capsys):
    """Run `evosim ...` in this process; return its exit code and everything it printed."""

    def run(*words):
        code = main(list(words))
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        return code, printed.out + printed.err

    return run
