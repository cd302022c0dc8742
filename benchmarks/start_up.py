"""How long the command takes to start, against importing the libraries that it builds on."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks import report
from benchmarks.measure import least_seconds, seconds_for

ROUNDS = 7


def _python(cache: str, *arguments: str) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=cache, env=environment, capture_output=True, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        libraries = partial(_python, cache, "-c", "import numba, hydra, xarray")
        default = partial(_python, cache, "-m", "evosim")
        capped = partial(default, "scenario=emissions")
        large = partial(default, "scenario=random")  # too large to run without its kernels
        first = seconds_for(default) + seconds_for(capped)
        compiling = seconds_for(large)
        imports, default_again, large_again = least_seconds([libraries, default, large], ROUNDS)

    def row(name: str, seconds: float, most: float | None = None) -> list[str]:
        return [name, f"{seconds:.2f} s", report.against(name, seconds / imports, most=most)]

    rows = [
        row("`evosim`, then `evosim scenario=emissions`, with an empty cache", first, most=15),
        row("`evosim` again", default_again, most=1.5),
        row("`evosim scenario=random`, which compiles", compiling),
        row("the same again", large_again, most=1.5),
    ]
    title = f"Start-up; the imports take {imports:.2f} s"
    report.table(title, ["Run", "Time", "Over the imports"], rows)
