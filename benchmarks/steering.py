"""What stepping a run costs, and setting a parameter in every period."""

from collections.abc import Callable

import evosim
from benchmarks import report
from benchmarks.measure import timed

OVERRIDES = ["scenario.time=2000", "~scenario.shifts"]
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
    times = {name: min(timed(way)[0] for _ in range(3)) for name, way in ways.items()}
    rows = [
        [name, f"{seconds / 2:.3f} ms", f"{seconds / times['simulate']:.2f}"]
        for name, seconds in times.items()
    ]
    rows[1][2] = report.against("stepping", times["stepped"] / times["simulate"], most=1.25)
    report.table("2,000 periods of `evolving`", ["Run", "A period", "Over simulate"], rows)
