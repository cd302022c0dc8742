"""The five-firm market over many periods, written to a file."""

import sys
import tempfile
from pathlib import Path

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, timed
from tests.judges import printed
from tests.judges.paper_model import periods, relative_error

PERIODS = 50_000


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        length = [f"scenario.time={PERIODS}"]
        seconds, ds = timed(lambda: evosim.simulate("evolving", length, folder / "long.nc"))
        peaks = [
            peak_memory(
                [
                    sys.executable,
                    "-m",
                    "evosim",
                    f"scenario.time={k}",
                    f"hydra.run.dir={folder}/{k}",
                ]
            )
            for k in (PERIODS, 10 * PERIODS)
        ]
    sample = ds.isel(time=slice(200))
    inputs = list(periods(sample))
    as_printed, answer = timed(lambda: printed.solve(inputs, ds.initial.values))
    error = relative_error(answer, sample.production.values)
    rows = [
        ["ms a period", report.against("long run", 1000 * seconds / PERIODS, most=0.3)],
        [
            "× as printed",
            f"{as_printed / 200 / (seconds / PERIODS):.0f}, answers off by {error:.0e}",
        ],
        ["the command's peak MB", f"{peaks[0] / 1e6:.0f}"],
        [
            "that peak at ten times the length, as a ratio",
            report.against("memory growth", peaks[1] / peaks[0], most=1.05),
        ],
    ]
    report.table(f"Five firms, {PERIODS:,} periods, file included", ["Measure", "Figure"], rows)
