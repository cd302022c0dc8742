"""Many firms: the cost of a warm period, and peak memory."""

from functools import partial
from typing import Any

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, seconds_for
from tests.generators.paper_markets import growing_market
from tests.judges.paper_model import periods


def warm_period(scenario: dict[str, Any]) -> float:
    """Seconds for each of five warm periods: a six-period run less a one-period run."""
    six = seconds_for(partial(evosim.simulate, scenario | {"time": 6}), repeats=3)
    one = seconds_for(partial(evosim.simulate, scenario | {"time": 1}), repeats=3)
    return (six - one) / 5


def main() -> None:
    small = growing_market(10_000, 10, floor=0)
    large = growing_market(100_000, 10, floor=0)
    ds = evosim.simulate(large | {"time": 1})
    period = next(periods(ds))
    x = np.array(ds.production[0])
    evaluation = seconds_for(lambda: period.f(x), repeats=9)
    seconds = warm_period(large)
    program = (
        "import evosim; from tests.generators.paper_markets import growing_market; "
        "evosim.simulate(growing_market(100_000, 10, floor=0, time=6))"
    )
    gigabytes = peak_memory("-c", program) / 1e9
    rows = [
        ["a warm period", f"{seconds:.2f} s"],
        ["in NumPy evaluations of f", report.against("period / f", seconds / evaluation, most=30)],
        [
            "in periods of 10,000 firms",
            report.against("growth", seconds / warm_period(small), most=14),
        ],
        ["peak GB over six periods", report.against("memory", gigabytes, most=2.5)],
    ]
    report.table("100,000 firms × 10 commodities", ["Measure", "Figure"], rows)
