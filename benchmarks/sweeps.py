"""What a sweep costs beyond its runs, and what a second worker gains."""

from functools import partial

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import timed

KEY = "scenario.cost.per_change"
VALUES = np.linspace(0, 2, 1000).tolist()
LENGTH = "scenario.time=50"


def loop() -> list[object]:
    return [evosim.simulate("evolving", [LENGTH, f"{KEY}={value}"]) for value in VALUES]


def main() -> None:
    sweep = partial(evosim.sweep, "evolving", {KEY: VALUES}, overrides=[LENGTH])
    actions = loop, partial(sweep, workers=1), partial(sweep, workers=2)
    # The least of several rounds: runs this long meet other work on the machine.
    plain, one, two = np.min([[timed(action)[0] for action in actions] for _ in range(5)], axis=0)
    rows = [
        ["`simulate` in a loop", f"{plain:.1f} s"],
        ["one worker, over the loop", report.against("sweep overhead", one / plain, most=1.25)],
        ["speed-up from two workers", report.against("two workers", one / two, least=1.6)],
    ]
    report.table(
        "1,000 runs of 50 periods, start-up and loading included", ["Measure", "Figure"], rows
    )
