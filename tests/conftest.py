import compileall
import os
import sys

import pytest

import evosim
from evosim.cli.main import main
from evosim.market.small import solver as small
from evosim.sweeps import processes
from tests.helpers import ROOT
from tests.varied_sweeps import run_in_process

# The solvers that each of these files runs on. Their markets are small, so the shortcut alone
# would leave the general solver untested.
ROUTES = {
    "test_general_solver": ["general"],
    "test_leader": ["shortcut", "general"],
    "test_no_false_answer": ["shortcut", "general"],
    "test_structure": ["shortcut", "general"],
}
# The files whose sweeps start real workers. All others run theirs in the test's own process.
REAL_WORKERS = {
    "test_clusters",
    "test_dask",
    "test_disks",
    "test_released_formats",
    "test_survival",
    "test_sweeps",
}


def pytest_configure(config):
    """Compile once, before pytest-xdist starts workers that would each do it."""
    # Containers often turn bytecode off, and every process that a test starts would then parse
    # evosim afresh.
    sys.dont_write_bytecode = False
    if "PYTEST_XDIST_WORKER" not in os.environ:
        compileall.compile_dir(ROOT / "evosim", quiet=1)
        evosim.simulate("academic")
        evosim.simulate("academic", ["scenario.conduct=0.5"])
        evosim.simulate("academic", ["scenario.conduct=0.5", "solver=line_search"])


def pytest_generate_tests(metafunc):
    if routes := ROUTES.get(metafunc.definition.path.stem):
        metafunc.parametrize("route", routes, indirect=True)


@pytest.fixture(autouse=True)
def route(request, monkeypatch):
    """On the general route, no market is small enough for the shortcut."""
    if getattr(request, "param", None) == "general":
        monkeypatch.setattr(small, "MOST_UNKNOWNS", 0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="module")
def in_process(request):
    """Spare each sweep the seconds that its workers take to start."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.stem not in REAL_WORKERS:
            patch.setattr(processes, "run", run_in_process)
        yield


@pytest.fixture
def command(capsys):
    """Run `evosim ...` in this process; return its exit code and everything it printed."""

    def run(*words):
        code = main(list(words))
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        return code, printed.out + printed.err

    return run
