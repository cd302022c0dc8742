"""`python -m benchmarks.regression COMMIT` times the working tree against an earlier commit.

The two take turns, and each figure is the least time seen, which other work on the machine
affects least. It takes about four minutes, a quarter of them to compile both solvers.
"""

import compileall
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.measure import seconds_for
from tests.generators import networks, stocks, structures
from tests.generators.paper_markets import SHAPES, growing_market

ROOT = Path(__file__).parents[1]
SECONDS_FOR_RUNS = 120
SECONDS_FOR_START_UP = 30
FEWEST_ROUNDS = 3
RUN_RATIO = 1.1
START_UP_RATIO = 1.03  # no slower, within the noise of starting a process

# Each is the arguments of one `evosim.simulate` call.
RUNS: dict[str, tuple[Any, ...]] = {
    **{f"{shape}, 4 periods": (growing_market(*shape),) for shape in SHAPES},
    "(10000, 10), 4 periods": (growing_market(10_000, 10, floor=0),),
    "five firms, 40 periods": ("evolving",),
    "five firms, 1 period": ("academic",),
    "a small market under a cap: `emissions`": ("emissions",),
    "a small market with a leader: `merger`": ("merger", ["scenario.leader=Alder"]),
    "200 firms with owners and a cap": (
        structures.capped_and_owned(growing_market(200, 5, floor=0)),
    ),
    "a network: 30 firms, 40 regions, 4 periods": (networks.trade(30, 40, 4),),
    "a rolling network: 20 regions, 8 periods": (stocks.rolling_network(periods=8),),
    "a rolling horizon: `power`": ("power",),
}
START_UPS = {
    "`import evosim`": ["-c", "import evosim"],
    "`evosim`, on the default market": ["-m", "evosim"],
}
# Prints the least time for each run that it is given.
TIMER = """
import logging, pathlib, pickle, sys, timeit
import evosim

assert pathlib.Path(evosim.__file__).parents[1].samefile("."), "another evosim was imported"
logging.disable(logging.WARNING)
for arguments in pickle.load(sys.stdin.buffer):
    timer = timeit.Timer(lambda: evosim.simulate(*arguments))
    timer.timeit(1)  # loads or compiles the kernels
    first = timer.timeit(1)
    others = timer.repeat(1 + int(0.3 / first), 1)
    print(min(first, *others))
"""


def install(commit: str | None, folder: Path) -> Path:
    """Lay a commit, or else the working tree, out as it would be installed."""
    folder.mkdir()
    archiver = ["git", "archive", commit] if commit else ["tar", "c", "--exclude=__pycache__"]
    archive = subprocess.check_output([*archiver, "evosim", "conf"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    (folder / "conf").rename(folder / "evosim/conf")
    compileall.compile_dir(folder, quiet=1)
    return folder


def time_runs(tree: Path) -> list[float]:
    runs = pickle.dumps(list(RUNS.values()))
    printed = subprocess.check_output([sys.executable, "-c", TIMER], input=runs, cwd=tree)
    return [float(line) for line in printed.split()]


def time_start_ups(tree: Path) -> list[float]:
    run = partial(subprocess.run, cwd=tree, check=True, capture_output=True)
    return [seconds_for(partial(run, [sys.executable, *words])) for words in START_UPS.values()]


def least_times(
    measure: Callable[[Path], list[float]], trees: list[Path], seconds: float
) -> np.ndarray:
    """The least of the rounds that fit in `seconds`, by tree and workload."""
    deadline = time.monotonic() + seconds
    rounds: list[list[list[float]]] = []
    while len(rounds) < FEWEST_ROUNDS or time.monotonic() < deadline:
        rounds.append([measure(tree) for tree in trees])
    return np.min(rounds, axis=0)


def show(title: str, commit: str, names: Iterable[str], times: np.ndarray, most: float) -> None:
    rows = []
    for name, (then, now) in zip(names, times.T, strict=True):
        ratio = report.against(name, now / then, most=most)
        rows.append([name, f"{1e3 * then:.2f} ms", f"{1e3 * now:.2f} ms", ratio])
    report.table(title, ["Workload", commit, "Now", "Ratio"], rows)


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        trees = [install(commit, Path(scratch, "old")), install(None, Path(scratch, "new"))]
        with ThreadPoolExecutor() as pool:  # both compile at once, and these times are dropped
            list(pool.map(time_runs, trees))

        times = least_times(time_runs, trees, SECONDS_FOR_RUNS)
        show("Whole `simulate` calls", commit, RUNS, times, RUN_RATIO)

        times = least_times(time_start_ups, trees, SECONDS_FOR_START_UP)
        show("Start-up", commit, START_UPS, times, START_UP_RATIO)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "HEAD")
    report.finish()
