"""The five-firm market over many periods, written to a file."""

import tempfile
from pathlib import Path

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, timed
from tests.judges import printed
from tests.judges.paper_model import periods, relative_error

PERIODS = 50_000
PRINTED_PERIODS = 200  # the method as printed is too slow for more


def _peak_of_command(periods: int, folder: Path) -> float:
    output = f"hydra.run.dir={folder / str(periods)}"
    return peak_memory("-m", "evosim", f"scenario.time={periods}", output)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        length = [f"scenario.time={PERIODS}"]
        seconds, ds = timed(lambda: evosim.simulate("evolving", length, folder / "long.nc"))
        peak = _peak_of_command(PERIODS, folder)
        longer_peak = _peak_of_command(10 * PERIODS, folder)
    period_seconds = seconds / PERIODS

    sample = ds.isel(time=slice(PRINTED_PERIODS))
    inputs = list(periods(sample))
    printed_seconds, answer = timed(lambda: printed.solve(inputs, ds.initial.values))
    lead = printed_seconds / PRINTED_PERIODS / period_seconds
    error = relative_error(answer, sample.production.values)

    growth = report.against("memory growth", longer_peak / peak, most=1.05)
    rows = [
        ["ms a period", report.against("long run", 1000 * period_seconds, most=0.3)],
        ["× as printed", f"{lead:.0f}, answers off by {error:.0e}"],
        ["the command's peak MB", f"{peak / 1e6:.0f}"],
        ["that peak at ten times the length, as a ratio", growth],
    ]
    report.table(f"Five firms, {PERIODS:,} periods, file included", ["Measure", "Figure"], rows)
