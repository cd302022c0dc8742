import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import evosim
from tests.helpers import steel, write


def test_default_run_prints_a_summary_and_its_path(command):
    code, printed = command()
    (path,) = Path("outputs").rglob("trajectory.nc")
    assert code == 0 and str(path) in printed and "5 firms, 3 commodities, 40 periods" in printed
    assert evosim.load(path.parent).identical(evosim.simulate())


def test_a_users_file_with_overrides_and_awkward_paths(command):
    path = write("mes données, v2/l'acier.yaml", yaml.safe_dump(steel()))
    code, _ = command(f"scenario={path}", "scenario.cost.per_change=2", "hydra.run.dir=à, l'été")
    assert code == 0 and (evosim.load("à, l'été").cost_per_change == 2).all()
    recorded = yaml.safe_load(Path("à, l'été/.hydra/config.yaml").read_text())
    assert recorded["scenario"]["cost"]["per_change"] == 2


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("scenario=acadmic", "Did you mean 'academic'"),
        ("scenario.cost.per_chang=1", "Did you mean 'per_change'"),
        ("solver=fast", "solver: 'fast' is unknown"),
        ("solver.tolerance=0", "between 0 and 1"),
        ("cost.per_change=1", "scenario.cost.per_change"),
        ("mine.yaml", "scenario=mine.yaml"),
        ("scenario.constraints.total.limit.firm2=-1", "period 1: firm2 has no feasible output"),
    ],
)
def test_a_refusal_explains_itself_and_leaves_nothing(command, word, expected):
    code, printed = command(word)
    assert code == 1 and expected in printed and not list(Path().iterdir())


def test_a_second_run_in_one_folder_changes_nothing(command):
    command("hydra.run.dir=here")
    before = {path: path.read_bytes() for path in Path("here").rglob("*.*") if path.is_file()}
    code, printed = command("hydra.run.dir=here", "scenario=academic")
    assert code == 1 and "never overwritten" in printed
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_long_run_on_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    words = [sys.executable, "-m", "evosim", "scenario.time=1000000"]
    with subprocess.Popen(words, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        try:
            seen = b""
            while b"/1000000" not in seen:  # reading fails if the run ends first
                seen += os.read(screen, 1000)
        finally:
            process.kill()
            os.close(screen)
    assert b"periods" in seen


def test_importing_evosim_leaves_the_slow_libraries_alone():
    slow = "{'numba', 'xarray', 'pandas', 'hydra', 'matplotlib', 'scipy'}"
    code = f"import sys, evosim; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("-o here", "hydra.run.dir=FOLDER"),
        ("-m scenario.seed=0,1 hydra.run.dir=here", "Write hydra.sweep.dir"),
        ("hydra.sweep.dir=here", "Write hydra.run.dir"),
    ],
)
def test_an_output_folder_is_never_ignored(command, words, remedy):
    code, printed = command(*words.split())
    assert code == 1 and remedy in printed
