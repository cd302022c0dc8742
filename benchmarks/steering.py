"""What stepping a run costs, and setting a parameter in every period."""

from collections.abc import Callable

import evosim
from benchmarks import report
from benchmarks.measure import least_seconds

PERIODS = 2000
OVERRIDES = [f"scenario.time={PERIODS}", "~scenario.shifts"]
NOISE = "scenario.shifts.noise={target: demand.quantity, noise: {sigma: 0.05}}"


def _stepped(read: bool = False, steer: bool = False) -> None:
    run = evosim.Simulation("evolving", [*OVERRIDES, NOISE])
    for period in run:
        if read:
            period.price.max()
        if steer:
            run.set("cost.per_unit", 5 + period.time % 3, firm="firm1")
    run.dataset()


def main() -> None:
    ways: dict[str, Callable[[], object]] = {
        "simulate": lambda: evosim.simulate("evolving", [*OVERRIDES, NOISE]),
        "stepped": _stepped,
        "with the highest price read": lambda: _stepped(read=True),
        "with a cost set": lambda: _stepped(steer=True),
    }
    times = least_seconds(list(ways.values()), rounds=3)
    rows = []
    for name, seconds in zip(ways, times, strict=True):
        target = 1.25 if name == "stepped" else None
        ratio = report.against(name, seconds / times[0], most=target)
        rows.append([name, f"{1e3 * seconds / PERIODS:.3f} ms", ratio])
    report.table(f"{PERIODS:,} periods of `evolving`", ["Run", "A period", "Over simulate"], rows)
