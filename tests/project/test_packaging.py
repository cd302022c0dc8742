"""The package's layout, and its wheel on a machine that has never compiled the solver."""

import os
import pickle
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

import evosim
from evosim.sweeps import old_readers
from evosim.trajectory import reader
from tests.helpers import ROOT


def test_every_folder_is_a_listed_package_that_says_what_lives_there():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for path in (ROOT / "evosim").rglob("*.py")}
    assert set(listed) == {"evosim.conf", *(".".join(f.relative_to(ROOT).parts) for f in folders)}
    assert all((folder / "__init__.py").read_bytes().startswith(b'"""') for folder in folders)


@pytest.mark.parametrize(
    ("file", "imported", "contract"),
    [
        ("vi/problem.py", "evosim.scenario.parameters", "down the floors"),
        ("calibration/procedure.py", "evosim.calibration.api", "in a cycle"),
        ("scenario/axes.py", "evosim", "face of evosim"),
        ("vi/problem.py", "evosim.vi", "its public face"),
    ],
)
def test_lint_finds_a_wrong_import_even_inside_a_function(file, imported, contract):
    shutil.copytree(ROOT / "evosim", "evosim", ignore=shutil.ignore_patterns("__py*"))
    shutil.copy(ROOT / "pyproject.toml", ".")
    with Path("evosim", file).open("a") as source:
        source.write(f"def hidden():\n    import {imported}\n")
    lint = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    found = subprocess.run(lint, capture_output=True, text=True)
    assert found.returncode == 1 and f"{contract} BROKEN" in found.stdout


@pytest.mark.parametrize("module", [b"evosim.sweep.combine", b"evosim.sweeps.combine"])
def test_a_sweep_pickled_with_a_released_lazy_reader_opens(module):
    path = ROOT / "tests/fixtures/v1/sweep/0/trajectory.nc"
    made = evosim.load(path).production
    member, runs = old_readers._Member(), old_readers._LazyRuns()
    vars(member).update(path=path, header=reader.read_header(path), places=dict.fromkeys(made.dims))
    vars(runs).update(members={0: member}, name="production", dims=made.dims)
    vars(runs).update(shape=(1, *made.shape), dtype=made.dtype, absent=np.array(np.nan))
    sweep = xr.Dataset({"production": (("run", *made.dims), LazilyIndexedArray(runs))})
    released = pickle.dumps(sweep, protocol=2).replace(b"evosim.sweeps.old_readers", module)
    assert module in released
    program = (
        "import pickle, sys; sweep = pickle.load(sys.stdin.buffer); import evosim;"
        "print(float(sweep.production.sum()), callable(evosim.sweep))"
    )
    opened = subprocess.run([sys.executable, "-c", program], input=released, capture_output=True)
    assert opened.stdout.decode().split() == [str(float(made.sum())), "True"]


def test_the_wheel_is_complete_and_compiles_once():
    for name in ("evosim", "conf"):
        shutil.copytree(ROOT / name, Path("source", name), ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    expected = {
        str(path.relative_to("source")).replace("conf/", "evosim/conf/")
        for path in Path("source").glob("*/**/*.*")
    }
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        "dist",
        "source",
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        assert expected <= set(wheel.namelist())
        wheel.extractall("site")

    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute()), "NUMBA_CACHE_DIR": ""}
    first, second = (
        subprocess.run(
            [sys.executable, "-m", "evosim", "scenario=emissions", "solver.max_iterations=99"],
            env=environment,
            check=True,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert "Compiling" in first.stderr and second.stderr == ""
    assert "Trajectory" in second.stdout and list(Path("site").rglob("*.nbi"))
