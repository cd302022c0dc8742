"""What it costs to analyse a sweep of 1 GB, and how that grows with the runs.

Each task is a process of its own. Times are the processor's, from loading the sweep to the result.
"""

import tempfile
from pathlib import Path

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory

FEW = 20
MANY = 200
KEY = "scenario.cost.per_change"
MARKET = {
    "firms": 200,
    "time": 500,
    "demand": {"price": 30, "quantity": 5000, "elasticity": 1.2},
    "cost": {"per_unit": np.linspace(2, 10, 200), "scale": 5, "elasticity": 1.1},
    "shifts": {"fuel": {"target": "cost.per_unit", "noise": {"sigma": 0.05}}},
}
TASKS = {
    "`summary()`": "evosim.load(path).evosim.summary()",
    "`evosim report`": "assert not main(['report', path, '--force'])",
    '`drivers("profit")`': "evosim.load(path).evosim.drivers('profit')",
    '`bands("production")`': "evosim.load(path).evosim.bands('production')",
    '`plot("fan")` of production, by a key': (
        f"evosim.load(path).evosim.plot('fan', values='production', by='{KEY}')"
    ),
    "`summary()` of the `grid()`": "evosim.load(path).evosim.grid().evosim.summary()",
}
PROGRAM = """
import pathlib, sys, time
import evosim, evosim.analysis.accessor
from evosim.cli.main import main

path = sys.argv[1]
start = time.process_time()
{task}
pathlib.Path(sys.argv[2]).write_text(str(time.process_time() - start))
"""


def make(folder: Path, runs: int) -> None:
    grid = {KEY: [0, 0.5, 1, 2], "scenario.seed": range(runs // 4)}
    evosim.sweep(MARKET, grid, output=folder)


def measure(task: str, sweep: Path) -> tuple[float, float]:
    """Seconds, and the process's peak megabytes."""
    clock = sweep.with_suffix(".seconds")
    peak = peak_memory("-c", PROGRAM.format(task=task), str(sweep), str(clock))
    return float(clock.read_text()), peak / 1e6


def compare(small: Path, large: Path) -> None:
    rows = []
    for name, task in TASKS.items():
        few, _ = measure(task, small)
        many, peak = measure(task, large)
        growth = report.against(f"time of {name}", many / few, most=12)
        memory = report.against(f"memory of {name}", peak, most=600)
        rows.append([name, f"{few:.2f} s", f"{many:.2f} s", growth, memory])
    columns = ["Task", f"{FEW} runs", f"{MANY} runs", "Ratio", "Peak MB"]
    report.table("A sweep of 500 periods and 200 firms", columns, rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        small = Path(name, "small")
        large = Path(name, "large")
        make(small, FEW)
        make(large, MANY)
        compare(small, large)
