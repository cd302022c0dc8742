"""How long the command takes to start, against importing the libraries that it builds on."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks import report
from benchmarks.measure import timed

IMPORTS = "-c", "import numba, hydra, xarray"
COMMAND = "-m", "evosim"
COMPILED = *COMMAND, "scenario=random"  # too large to run without its kernels
ROUNDS = 7


def _seconds(cache: str, *arguments: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    run = partial(subprocess.run, command, cwd=cache, env=environment, capture_output=True)
    return timed(partial(run, check=True))[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds = partial(_seconds, cache)
        first = seconds(*COMMAND) + seconds(*COMMAND, "scenario=emissions")
        compiling = seconds(*COMPILED)
        rounds = [[seconds(*each) for each in (IMPORTS, COMMAND, COMPILED)] for _ in range(ROUNDS)]
    imports, cached, loaded = map(min, zip(*rounds, strict=True))
    rows = [
        [
            name,
            f"{taken:.2f} s",
            report.against(name, taken / imports, most=most) if most else f"{taken / imports:.3g}",
        ]
        for name, taken, most in (
            ("`evosim`, then `evosim scenario=emissions`, with an empty cache", first, 15),
            ("`evosim` again", cached, 1.5),
            ("`evosim scenario=random`, which compiles", compiling, None),
            ("the same again", loaded, 1.5),
        )
    ]
    report.table(
        f"Start-up; the imports take {imports:.2f} s", ["Run", "Time", "Over the imports"], rows
    )
