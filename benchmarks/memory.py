"""Stocks and foresight: speed against three peers, growth with length, and reliability.

`python -m benchmarks.memory COUNT` runs only that many awkward markets, and
`python -m benchmarks.memory FILE` races that scenario against PIQP.
"""

import sys
import tempfile
from functools import partial

import evosim
from benchmarks import report
from benchmarks.measure import peak_memory, seconds_for
from benchmarks.race import race
from benchmarks.reliability import count_faults
from tests.generators import stocks
from tests.judges.verdicts import memory_fault

MONTH = 720
YEAR = 8760


def speed(periods: int = 16, hours: int = YEAR) -> None:
    title = f"A rolling network: 12 firms, 20 regions, {periods} periods, foresight 4"
    race(title, stocks.rolling_network(periods=periods))
    title = f"{hours:,} hours: 100 plants, a battery, foresight 48, replan 24"
    race(title, stocks.hourly_power(hours), every=max(hours // MONTH, 1))


def against_piqp(path: str) -> None:
    race(path, path, least=1, peers=["PIQP"])


def _peak(hours: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        # Stepped, because `simulate` would end by loading the whole file.
        program = (
            "import evosim; from tests.generators import stocks; "
            f"all(evosim.Simulation(stocks.hourly_power({hours}), output={folder!r}))"
        )
        return peak_memory("-c", program)


def flat_memory(short: int = MONTH, long: int = YEAR) -> None:
    evosim.simulate(stocks.hourly_power(48))  # compiling would raise the first peak
    short_peak = _peak(short)
    long_peak = _peak(long)
    rows = [
        [f"{short:,}", f"{short_peak / 1e6:.0f} MB"],
        [f"{long:,}", f"{long_peak / 1e6:.0f} MB"],
        ["ratio", report.against("flat memory in windows", long_peak / short_peak, most=1.1)],
    ]
    report.table("Hourly power, written to a file", ["Hours", "Peak memory"], rows)


def _seconds_for_windows(count: int, foresight: int) -> float:
    """Windows do not overlap here, so that the end of the run cuts none short."""
    scenario = stocks.hourly_power(count * foresight, foresight, replan=foresight)
    return seconds_for(partial(evosim.simulate, scenario), repeats=3)


def longer_foresight(foresight: int = 48, count: int = 5) -> None:
    evosim.simulate(stocks.hourly_power(48))  # compile first
    short = _seconds_for_windows(count, foresight)
    long = _seconds_for_windows(count, 10 * foresight)
    rows: list[list[object]] = [
        [foresight, f"{short:.3f} s"],
        [10 * foresight, f"{long:.3f} s"],
        ["ratio", report.against("ten times the foresight", long / short, most=15)],
    ]
    report.table(f"Hourly power, {count} windows", ["Foresight", "Time"], rows)


def reliability(count: int = 2000) -> None:
    count_faults("awkward markets with memory", memory_fault, count)


def main() -> None:
    speed()
    flat_memory()
    longer_foresight()
    reliability()


if __name__ == "__main__":
    for argument in sys.argv[1:] or ["2000"]:
        if argument.isdigit():
            reliability(int(argument))
        else:
            against_piqp(argument)
    report.finish()
