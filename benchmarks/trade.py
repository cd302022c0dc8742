"""Regions and links: speed against three peers, growth with size, and reliability.

`python -m benchmarks.trade COUNT` runs only that many awkward networks.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import evosim
from benchmarks import networks, report
from benchmarks.judges import best_responses, convex_program
from benchmarks.judges.quadratic import SOLVERS, Solver, Unsolved
from benchmarks.workload import peak_memory, timed

SIZE = (30, 40, 12)  # firms, regions, periods
SAME_PRICES = 1e-6  # of the intercept
NO_GAIN = 1e-7  # of the revenue
UNITS = ((1e6, 1e-6), (1e-6, 1e6), (1e6, 1e6), (1e-6, 1e-6))  # of quantity and money


def _peer(solver: Solver, programs: list[convex_program.ConvexProgram]) -> tuple[float, float]:
    """Seconds and price error, at the loosest tolerance that gives the same prices."""
    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11):
        prices = [each.prices(solver, tolerance)[0] for each in programs]
        if (error := max(map(convex_program.price_error, programs, prices))) <= SAME_PRICES:
            runs = [sum(each.prices(solver, tolerance)[1] for each in programs) for _ in range(3)]
            return float(np.median(runs)), error
    raise Unsolved(f"prices differ by {error:.0e}")


def speed() -> None:
    run = partial(evosim.simulate, networks.trade(*SIZE))
    run()  # compile first
    ours, ds = timed(run, 3)
    programs = [convex_program.ConvexProgram(each) for each in convex_program.each_period(ds)]
    rows, times = [["evosim, a whole call", f"{ours:.3f} s", ""]], []
    for name, solver in SOLVERS.items():
        try:
            seconds, error = _peer(solver, programs)
        except Unsolved as reason:
            rows.append([name, str(reason), ""])
        else:
            rows.append([f"{name}, set-up and solve", f"{seconds:.3f} s", f"{error:.0e}"])
            times.append(seconds)
    lead = report.against("trade against peers", min(times, default=0) / ours, least=2)
    rows.append(["fastest peer / evosim", lead, ""])
    title = "{} firms, {} regions, {} periods".format(*SIZE)
    report.table(title, ["Solver", "Time", "Price difference"], rows)


def growth() -> None:
    (firms, regions, _), periods, rows = SIZE, 2, []
    for size in (
        (firms, regions, periods),
        (10 * firms, regions, periods),
        (firms, 10 * regions, periods),
    ):
        seconds, ds = timed(partial(evosim.simulate, networks.trade(*size)))
        program = f"import evosim, benchmarks.networks as n; evosim.simulate(n.trade{size})"
        megabytes = peak_memory([sys.executable, "-c", program]) / 1e6
        flows = ds.shipment[0].size + ds.sales[0].size
        rows.append([*size[:2], f"{flows:,}", f"{seconds:.2f} s", f"{megabytes:,.0f} MB"])
    report.table(
        f"Larger networks, over {periods} periods",
        ["Firms", "Regions", "Flows", "Time", "Peak memory"],
        rows,
    )


def fault(seed: int, form: str, quantity: float = 1, money: float = 1) -> str | None:
    """What is wrong with the run of an awkward network, if anything."""
    try:
        ds = evosim.simulate(networks.awkward(seed, form, quantity, money))
        if form == "linear":
            error = convex_program.disagreement(ds)
            return None if error <= SAME_PRICES else f"prices differ by {error:.1e}"
        gain = best_responses.possible_gain(ds)
        return None if gain <= NO_GAIN else f"owners may gain {gain:.1e}"
    except (evosim.EquilibriumError, evosim.ScenarioError, Unsolved) as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"


def reliability(count: int = 2000) -> None:
    """Half have linear demand, and a third are in other units."""
    cases = [
        (seed, ("linear", "isoelastic")[seed % 2], *((1, 1) if seed % 3 else UNITS[seed // 6 % 4]))
        for seed in range(count)
    ]
    evosim.simulate(networks.awkward(0))  # compile once, before the workers would
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        faults = pool.map(fault, *zip(*cases, strict=True), chunksize=5)
        rows = [[f"awkward{case}", why] for case, why in zip(cases, faults, strict=True) if why]
    rows.append(["failures", report.against("awkward networks", len(rows), most=0)])
    report.table(f"{count:,} awkward networks", ["Network", "Fault"], rows)


def main() -> None:
    speed()
    growth()
    reliability()


if __name__ == "__main__":
    reliability(*map(int, sys.argv[1:]))
    sys.exit(bool(report.missed))
