"""Whether the default solver ever fails on the awkward markets."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

import evosim
from benchmarks import families, report, structures

MARKETS = 10_000
WITH_STRUCTURE, WITH_A_LEADER = 4000, 200


def _rows(
    market: Callable[[str, int], families.Scenario], kinds: Sequence[str], markets: int
) -> Iterator[list[object]]:
    seeds = range(-(-markets // len(kinds)))
    for kind in kinds:
        counts, stopped = [], []
        for seed in seeds:
            try:
                counts.append(evosim.simulate(market(kind, seed)).iterations.values)
            except evosim.EvosimError:
                stopped.append(seed)
        # A random structure may leave no equilibrium, so only the plain markets have a target.
        shown = f"{len(stopped)} {stopped}" if stopped else "0"
        if market is families.market:
            shown = report.against(f"{kind}, seeds {stopped}", len(stopped), most=0)
        yield [kind, len(seeds), shown, f"{np.mean(counts):.1f}", np.max(counts)]


def main() -> None:
    columns = ["Family", "Markets", "Stopped", "Mean iterations", "Most"]
    plain = _rows(families.market, families.FAMILIES, MARKETS)
    report.table("Awkward markets, three periods each", columns, plain)
    led = partial(structures.market, most_firms=10, most_commodities=3)
    rows = chain(
        _rows(structures.market, structures.KINDS[:-1], WITH_STRUCTURE),
        _rows(led, ["leader"], WITH_A_LEADER),
    )
    report.table("The same, with market structure", columns, rows)
