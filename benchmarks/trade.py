"""Regions and links: speed against three peers, growth with size, and reliability.

`python -m benchmarks.trade COUNT` runs only that many awkward networks.
"""

import sys
from functools import partial

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, timed
from benchmarks.race import race
from benchmarks.reliability import count_faults
from tests.generators import networks
from tests.judges.verdicts import network_fault

FIRMS = 30
REGIONS = 40
PERIODS = 12


def speed() -> None:
    title = f"{FIRMS} firms, {REGIONS} regions, {PERIODS} periods"
    race(title, networks.trade(FIRMS, REGIONS, PERIODS))


def growth() -> None:
    rows = []
    for firms, regions in ((FIRMS, REGIONS), (10 * FIRMS, REGIONS), (FIRMS, 10 * REGIONS)):
        seconds, ds = timed(partial(evosim.simulate, networks.trade(firms, regions, 2)))
        program = (
            "import evosim; from tests.generators import networks; "
            f"evosim.simulate(networks.trade({firms}, {regions}, 2))"
        )
        megabytes = peak_memory("-c", program) / 1e6
        flows = ds.shipment[0].size + ds.sales[0].size
        rows.append([firms, regions, f"{flows:,}", f"{seconds:.2f} s", f"{megabytes:,.0f} MB"])
    columns = ["Firms", "Regions", "Flows", "Time", "Peak memory"]
    report.table("Larger networks, over 2 periods", columns, rows)


def reliability(count: int = 2000) -> None:
    count_faults("awkward networks", network_fault, count)


def main() -> None:
    speed()
    growth()
    reliability()


if __name__ == "__main__":
    reliability(*map(int, sys.argv[1:]))
    report.finish()
