"""Regions and links: speed against three peers, growth with size, and reliability.

`python -m benchmarks.trade COUNT` runs only that many awkward networks.
"""

import multiprocessing
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, timed
from tests.generators import networks
from tests.judges.convex_program import ConvexProgram
from tests.judges.quadratic import SOLVERS, Solver, Unsolved
from tests.judges.verdicts import SAME_PRICES, UNITS, network_fault
from tests.judges.windows import windows

SIZE = (30, 40, 12)  # firms, regions, periods
FAR_SLOWER = 3  # times the fastest peer so far, where another is stopped


def _peer(solver: Solver, programs: list[ConvexProgram], best: float) -> tuple[float, float]:
    """Seconds and price error, at the loosest tolerance that gives the same prices."""
    limit = FAR_SLOWER * best

    def attempt(tolerance: float) -> tuple[float, float]:
        seconds = worst = 0.0
        for each in programs:
            error, taken = each.error(solver, tolerance, limit - seconds)
            seconds = seconds + taken
            worst = max(worst, error)
            if seconds > limit:
                raise Unsolved(f"over {FAR_SLOWER} times the fastest peer's time")
            if worst > SAME_PRICES:
                break
        return seconds, worst

    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12):
        seconds, error = attempt(tolerance)
        if error <= SAME_PRICES:
            again = [attempt(tolerance)[0] for _ in range(2 if seconds < 1.5 * best else 0)]
            return float(np.median([seconds, *again])), error
    raise Unsolved(f"prices differ by {error:.0e}")


def race(
    title: str,
    scenario: Any,
    least: float = 2,
    peers: Iterable[str] = SOLVERS,
    every: int = 1,
) -> None:
    """A whole call against the peers, who solve one in `every` of the windows."""
    run = partial(evosim.simulate, scenario)
    first, ds = timed(run)  # which may compile
    ours = timed(run, 3 if first < 5 else 1)[0]
    planned = list(windows(ds))
    programs = [ConvexProgram(each) for each in planned[::every]]
    scale = len(planned) / len(programs)
    best = np.inf
    rows = [["evosim, a whole call", f"{ours:.3f} s", ""]]
    for name in peers:
        try:
            seconds, error = _peer(SOLVERS[name], programs, best)
        except Unsolved as reason:
            rows.append([name, str(reason), ""])
        else:
            rows.append([f"{name}, set-up and solve", f"{scale * seconds:.3f} s", f"{error:.0e}"])
            best = min(best, seconds)
    lead = scale * best / ours if np.isfinite(best) else 0
    rows.append(["fastest peer / evosim", report.against(title, lead, least=least), ""])
    if scale > 1:
        title += f" (peers timed on {len(programs)} of {len(planned)} windows, and scaled up)"
    report.table(title, ["Solver", "Time", "Price difference"], rows)


def speed() -> None:
    race("{} firms, {} regions, {} periods".format(*SIZE), networks.trade(*SIZE))


def growth() -> None:
    firms, regions, _ = SIZE
    periods = 2
    rows = []
    for size in (
        (firms, regions, periods),
        (10 * firms, regions, periods),
        (firms, 10 * regions, periods),
    ):
        seconds, ds = timed(partial(evosim.simulate, networks.trade(*size)))
        program = f"import evosim, tests.generators.networks as n; evosim.simulate(n.trade{size})"
        megabytes = peak_memory([sys.executable, "-c", program]) / 1e6
        flows = ds.shipment[0].size + ds.sales[0].size
        rows.append([*size[:2], f"{flows:,}", f"{seconds:.2f} s", f"{megabytes:,.0f} MB"])
    report.table(
        f"Larger networks, over {periods} periods",
        ["Firms", "Regions", "Flows", "Time", "Peak memory"],
        rows,
    )


def count_faults(name: str, judge: Callable[..., str | None], count: int) -> None:
    """Half have linear demand, and a third are in other units."""
    cases = [
        (seed, ("linear", "isoelastic")[seed % 2], *((1, 1) if seed % 3 else UNITS[seed // 6 % 4]))
        for seed in range(count)
    ]
    judge(0, "linear")  # compile once, before the workers would
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        faults = pool.map(judge, *zip(*cases, strict=True), chunksize=5)
        rows = [[f"awkward{case}", why] for case, why in zip(cases, faults, strict=True) if why]
    rows.append(["failures", report.against(name, len(rows), most=0)])
    report.table(f"{count:,} {name}", ["Market", "Fault"], rows)


def reliability(count: int = 2000) -> None:
    count_faults("awkward networks", network_fault, count)


def main() -> None:
    speed()
    growth()
    reliability()


if __name__ == "__main__":
    reliability(*map(int, sys.argv[1:]))
    sys.exit(bool(report.missed))
