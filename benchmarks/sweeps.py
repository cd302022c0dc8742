"""What a sweep costs beyond its runs, and what a second worker gains."""

from collections.abc import Callable
from functools import partial

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import least_seconds

KEY = "scenario.cost.per_change"
VALUES = np.linspace(0, 2, 1000).tolist()
LENGTH = "scenario.time=50"


def loop() -> list[object]:
    return [evosim.simulate("evolving", [LENGTH, f"{KEY}={value}"]) for value in VALUES]


def main() -> None:
    sweep = partial(evosim.sweep, "evolving", {KEY: VALUES}, overrides=[LENGTH])
    actions: list[Callable[[], object]] = [
        loop,
        partial(sweep, workers=1),
        partial(sweep, workers=2),
    ]
    plain, one, two = least_seconds(actions, rounds=5)
    rows = [
        ["`simulate` in a loop", f"{plain:.1f} s"],
        ["one worker, over the loop", report.against("sweep overhead", one / plain, most=1.25)],
        ["speed-up from two workers", report.against("two workers", one / two, least=1.6)],
    ]
    report.table(
        "1,000 runs of 50 periods, start-up and loading included", ["Measure", "Figure"], rows
    )
