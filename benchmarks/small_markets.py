"""What a period of a small market with structure costs, and how often the shortcut takes it."""

import logging
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import evosim
from benchmarks import regression, report
from tests.market.small.both_ways import FAMILIES, pairs

RELEASED = "158795d"
PERIODS = 2000
ROUNDS = 5
MARKETS = 1000
LONG_RUNS = {
    "evolving": [f"scenario.time={PERIODS}"],
    "emissions": [f"scenario.time.stop={2024 + PERIODS}"],
}
# Prints the least time for a period, and then all the outputs.
LED = """
import timeit, evosim
run = lambda: evosim.simulate("merger", ["scenario.leader=Alder"])
outputs = run().production.values
print(min(timeit.repeat(run, number=1, repeat=3)) / len(outputs), *outputs.flat)
"""


def _shares() -> Iterator[list[object]]:
    for name, market in FAMILIES.items():
        every = [pair for seed in range(MARKETS // len(FAMILIES)) for pair in pairs(market(seed))]
        taken = [pair for pair in every if pair.quick]
        wasted, needed = np.sum([pair.seconds for pair in every if not pair.quick], axis=0)
        apart = sum(not pair.general or pair.difference() > 1e-7 for pair in taken)
        shown = f"{len(taken) / len(every):.0%}", f"{wasted / needed:.1%}"
        yield [name, len(every), *shown, report.against(f"{name} differ", apart, most=0)]


def _long_runs() -> list[object]:
    timers = [timeit.Timer(lambda run=run: evosim.simulate(*run)) for run in LONG_RUNS.items()]  # type: ignore[misc]
    rounds = [[timer.timeit(1) for timer in timers] for _ in range(3 * ROUNDS)]
    plain, capped = 1e3 * np.min(rounds, axis=0) / PERIODS
    ratio = report.against("emissions over evolving", capped / plain, most=5)
    return ["`emissions`", f"{capped:.3f} ms", f"{plain:.3f} ms for `evolving`", ratio]


def _led() -> list[object]:
    def run(tree: Path) -> list[float]:
        return [*map(float, subprocess.check_output([sys.executable, "-c", LED], cwd=tree).split())]

    with tempfile.TemporaryDirectory() as scratch:
        trees = [regression.unpack(each, Path(scratch, str(each))) for each in (RELEASED, None)]
        then, now = np.min([[run(tree) for tree in trees] for _ in range(ROUNDS)], axis=0)
    np.testing.assert_allclose(now[1:], then[1:], rtol=1e-6)
    ratio = report.against("a leader", then[0] / now[0], least=10)
    times = f"{1e3 * now[0]:.1f} ms", f"{1e3 * then[0]:.0f} ms in {RELEASED}"
    return ["`merger` with a leader", *times, f"{ratio} times faster"]


def main() -> None:
    logging.disable(logging.WARNING)
    report.table("Small markets", ["Run", "A period", "Against", "Ratio"], [_long_runs(), _led()])
    columns = ["Family", "Periods offered", "Accepted", "Declining adds", "Answers that differ"]
    report.table("The shortcut on awkward markets", columns, _shares())
    logging.disable(logging.NOTSET)
