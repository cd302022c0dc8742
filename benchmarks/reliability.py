"""Whether the default solver ever fails on the awkward markets, or accepts what is no equilibrium.

`python -m benchmarks.reliability 100` judges a sample of that many structured markets, and no more.
"""

import logging
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import evosim
from benchmarks import report
from evosim.scenario import notices
from tests.generators import families, structures
from tests.judges.runs import Verdict
from tests.judges.verdicts import MERIT_ORDER, UNITS, structure_verdict

MARKETS = 10_000
WITH_STRUCTURE = 10_000
WITH_A_LEADER = 200


def _rows(
    market: Callable[[str, int], families.Scenario], kinds: Sequence[str], markets: int
) -> Iterator[list[object]]:
    seeds = range(math.ceil(markets / len(kinds)))
    for kind in kinds:
        counts = []
        stopped = []
        for seed in seeds:
            try:
                with notices.gathered():  # the generator draws likely slips too
                    counts.append(evosim.simulate(market(kind, seed)).iterations.values)
            except evosim.EvosimError:
                stopped.append(seed)
        # A leader may leave no equilibrium, so only the plain markets have a target.
        shown = f"{len(stopped)} {stopped}" if stopped else "0"
        if market is families.market:
            shown = report.against(f"{kind}, seeds {stopped}", len(stopped), most=0)
        yield [kind, len(seeds), shown, f"{np.mean(counts):.1f}", np.max(counts)]


def _judged_row(kind: str, verdicts: Sequence[Verdict]) -> list[object]:
    false = [seed for seed, each in enumerate(verdicts) if each.objection]
    unproved = [seed for seed, each in enumerate(verdicts) if each.stop and not each.proof]
    counts = [count for each in verdicts for count in each.iterations] or [0]
    return [
        kind,
        len(verdicts),
        report.against(f"{kind} accepted falsely, seeds {false}", len(false), most=0),
        sum(bool(each.proof) for each in verdicts),
        f"{len(unproved)} {unproved}" if unproved else "0",
        f"{np.mean(counts):.1f}",
        max(counts),
    ]


def _verdicts(markets: int) -> dict[str, list[Verdict]]:
    """By kind and seed. Half are merit orders, and the other kinds share the rest."""
    kinds = [kind for kind in structures.KINDS if kind != "leader"]
    counts = Counter(kinds[k % len(kinds)] for k in range(markets // 2))
    counts[MERIT_ORDER] = markets - markets // 2
    evosim.simulate("emissions")  # compile once, for all the workers
    quiet = partial(logging.disable, logging.WARNING)
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quiet) as pool:
        pending = {
            kind: pool.map(partial(structure_verdict, kind), range(count), chunksize=10)
            for kind, count in counts.items()
        }
        return {kind: list(results) for kind, results in pending.items()}


def judge_structured(markets: int) -> None:
    verdicts = _verdicts(markets)
    columns = ["Family", "Markets", "Accepted falsely", "Stopped with proof", "Stopped without"]
    rows = [_judged_row(kind, of_kind) for kind, of_kind in verdicts.items()]
    report.table("With market structure", [*columns, "Mean iterations", "Most"], rows)

    proofs = Counter[str]()
    unexplained = []
    for kind, of_kind in verdicts.items():
        for seed, verdict in enumerate(of_kind):
            if verdict.objection:
                unexplained.append([kind, seed, f"accepted; {verdict.objection}"])
            if verdict.proof:
                proofs[verdict.proof] += 1
            elif verdict.stop:
                unexplained.append([kind, seed, " ".join(verdict.stop.split())[:120]])
    report.table("Why there was no equilibrium", ["Proof", "Markets"], proofs.most_common())
    if unexplained:
        report.table("Left to explain", ["Family", "Seed", "What happened"], unexplained)


def _case(seed: int) -> tuple[int, str, float, float]:
    """Half have linear demand, and a third are in other units of quantity and money."""
    form = "isoelastic" if seed % 2 else "linear"
    quantity, money = (1, 1) if seed % 3 else UNITS[seed // 6 % len(UNITS)]
    return seed, form, quantity, money


def count_faults(name: str, fault: Callable[..., str | None], count: int) -> None:
    """List the first `count` markets' faults. `trade` and `memory` each bring their own markets."""
    cases = [_case(seed) for seed in range(count)]
    fault(0, "linear")  # compile once, before the workers would
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        faults = pool.map(fault, *zip(*cases, strict=True), chunksize=5)
        rows = [[f"awkward{case}", why] for case, why in zip(cases, faults, strict=True) if why]
    rows.append(["failures", report.against(name, len(rows), most=0)])
    report.table(f"{count:,} {name}", ["Market", "Fault"], rows)


def main() -> None:
    columns = ["Family", "Markets", "Stopped", "Mean iterations", "Most"]
    plain = _rows(families.market, families.FAMILIES, MARKETS)
    report.table("Awkward markets, three periods each", columns, plain)
    judge_structured(WITH_STRUCTURE)
    led = partial(structures.market, most_firms=10, most_commodities=3)
    report.table("With a leader", columns, _rows(led, ["leader"], WITH_A_LEADER))


if __name__ == "__main__":
    if len(sys.argv) != 2 or not sys.argv[1].isdecimal():
        sys.exit("Give the size of the sample, as in: python -m benchmarks.reliability 100")
    judge_structured(int(sys.argv[1]))
    report.finish()
