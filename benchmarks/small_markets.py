"""What a period of a small market with structure costs, and how often the shortcut takes it."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import least_seconds
from tests.market.small.both_ways import FAMILIES, pairs

PERIODS = 2000
ROUNDS = 15
MARKETS = 1000
SAME_ANSWER = 1e-7


def _period_times() -> list[list[object]]:
    plain_run = partial(evosim.simulate, "evolving", [f"scenario.time={PERIODS}"])
    capped_run = partial(evosim.simulate, "emissions", [f"scenario.time.stop={2024 + PERIODS}"])
    led_run = partial(evosim.simulate, "merger", ["scenario.leader=Alder"])
    plain, capped, led = least_seconds([plain_run, capped_run, led_run], ROUNDS)
    ratio = report.against("emissions over evolving", capped / plain, most=5)
    return [
        ["`evolving`", f"{1e3 * plain / PERIODS:.3f} ms", ""],
        ["`emissions`", f"{1e3 * capped / PERIODS:.3f} ms", ratio],
        ["`merger` with a leader", f"{1e3 * led / led_run().sizes['time']:.1f} ms", ""],
    ]


def _shares() -> Iterator[list[object]]:
    for name, market in FAMILIES.items():
        offered = []
        for seed in range(MARKETS // len(FAMILIES)):
            offered += pairs(market(seed))
        accepted = [pair for pair in offered if pair.quick]
        declined = [pair for pair in offered if not pair.quick]
        wasted, needed = np.sum([pair.seconds for pair in declined], axis=0)
        different = sum(not pair.general or pair.difference() > SAME_ANSWER for pair in accepted)
        yield [
            name,
            len(offered),
            f"{len(accepted) / len(offered):.0%}",
            f"{wasted / needed:.1%}",
            report.against(f"{name} differ", different, most=0),
        ]


def main() -> None:
    logging.disable(logging.WARNING)
    report.table("Small markets", ["Run", "A period", "Over `evolving`"], _period_times())
    columns = ["Family", "Periods offered", "Accepted", "Declining adds", "Answers that differ"]
    report.table("The shortcut on awkward markets", columns, _shares())
    logging.disable(logging.NOTSET)
