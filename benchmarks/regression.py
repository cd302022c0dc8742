"""`python -m benchmarks.regression COMMIT`: the plain model's speed against an earlier commit's."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import report
from tests.generators.paper_markets import SHAPES, growing_market

ROOT = Path(__file__).parents[1]
ROUNDS = 7
WORKLOADS = {
    **{f"{shape}, 4 periods": growing_market(*shape) for shape in SHAPES},
    "(10000, 10), 4 periods": growing_market(10_000, 10, floor=0),
    "five firms, 40 periods": "evolving",
    "five firms, 1 period": "academic",
}
# Prints each workload's least time, which other work on the machine affects least.
PROGRAM = """
import json, sys, timeit, evosim
for scenario in json.load(sys.stdin):
    evosim.simulate(scenario)
    timer = timeit.Timer(lambda: evosim.simulate(scenario))
    print(min(timer.repeat(2 + int(0.5 / timer.timeit(1)), 1)))
"""


def unpack(commit: str | None, folder: Path) -> Path:
    """Lay a commit, or else the working tree, out as it would be installed."""
    folder.mkdir()
    source = ["git", "archive", commit] if commit else ["tar", "c", "--exclude=__pycache__"]
    archive = subprocess.check_output([*source, "evosim", "conf"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    (folder / "conf").rename(folder / "evosim/conf")
    return folder


def _seconds(folder: Path) -> list[float]:
    given = json.dumps(list(WORKLOADS.values()))
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM], input=given.encode(), cwd=folder
    )
    return list(map(float, printed.split()))


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        trees = unpack(commit, Path(scratch, "then")), unpack(None, Path(scratch, "now"))
        then, now = np.min([[_seconds(tree) for tree in trees] for _ in range(ROUNDS)], axis=0)
    rows = (
        [name, f"{1e3 * a:.2f} ms", f"{1e3 * b:.2f} ms", report.against(name, b / a, most=1.1)]
        for name, a, b in zip(WORKLOADS, then, now, strict=True)
    )
    report.table("The plain model", ["Workload", commit, "Now", "Ratio"], rows)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "HEAD")
    sys.exit(bool(report.missed))
