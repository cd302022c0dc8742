"""The wheel, away from the checkout, on a machine that has never compiled the solver."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from tests.helpers import ROOT


def test_every_folder_is_a_listed_package_that_says_what_lives_there():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for path in (ROOT / "evosim").rglob("*.py")}
    assert set(listed) == {"evosim.conf", *(".".join(f.relative_to(ROOT).parts) for f in folders)}
    assert all((folder / "__init__.py").read_bytes().startswith(b'"""') for folder in folders)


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
            [sys.executable, "-m", "evosim", "scenario=academic"],
            env=environment,
            check=True,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert "Compiling" in first.stderr and second.stderr == ""
    assert "Trajectory" in second.stdout and list(Path("site").rglob("*.nbi"))
