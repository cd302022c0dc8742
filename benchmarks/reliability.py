"""Whether the default solver ever fails on the awkward markets."""

from collections.abc import Iterator

import numpy as np

import evosim
from benchmarks import families, report

MARKETS = 10_000


def _rows() -> Iterator[list[object]]:
    seeds = range(-(-MARKETS // len(families.FAMILIES)))
    for family in families.FAMILIES:
        counts, failures = [], []
        for seed in seeds:
            try:
                counts.append(evosim.simulate(families.market(family, seed)).iterations.values)
            except evosim.EvosimError:
                failures.append(seed)
        failed = report.against(f"{family}, seeds {failures}", len(failures), most=0)
        yield [family, len(seeds), failed, f"{np.mean(counts):.1f}", np.max(counts)]


def main() -> None:
    columns = ["Family", "Markets", "Failures", "Mean iterations", "Most"]
    report.table("Awkward markets, three periods each", columns, _rows())
