"""Stocks and foresight: speed against three peers, growth with length, and reliability.

`python -m benchmarks.memory COUNT` runs only that many awkward markets, and
`python -m benchmarks.memory FILE` races that scenario against PIQP.
"""

import sys
import tempfile
from functools import partial

import evosim
from benchmarks import report, trade
from benchmarks.measure import peak_memory, timed
from tests.generators import stocks
from tests.judges.verdicts import memory_fault

MONTH = 720
YEAR = 8760


def speed(periods: int = 16, hours: int = YEAR) -> None:
    title = f"A rolling network: 12 firms, 20 regions, {periods} periods, foresight 4"
    trade.race(title, stocks.rolling_network(periods=periods))
    title = f"{hours:,} hours: 100 plants, a battery, foresight 48, replan 24"
    trade.race(title, stocks.hourly_power(hours), every=max(hours // MONTH, 1))


def against_piqp(path: str) -> None:
    trade.race(path, path, least=1, peers=["PIQP"])


def _peak(hours: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        # Stepped, because `simulate` would end by loading the whole file.
        call = f"all(evosim.Simulation(s.hourly_power({hours}), output={folder!r}))"
        return peak_memory(
            [sys.executable, "-c", f"import evosim, tests.generators.stocks as s; {call}"]
        )


def flat_memory(short: int = MONTH, long: int = YEAR) -> None:
    evosim.simulate(stocks.hourly_power(48))  # compiling would raise the first peak
    peaks = _peak(short), _peak(long)
    rows = [
        [f"{n:,}", f"{peak / 1e6:.0f} MB"] for n, peak in zip((short, long), peaks, strict=True)
    ]
    rows.append(["ratio", report.against("flat memory in windows", peaks[1] / peaks[0], most=1.1)])
    report.table("Hourly power, written to a file", ["Hours", "Peak memory"], rows)


def longer_foresight(foresight: int = 48, count: int = 5) -> None:
    """Windows do not overlap here, so that the end of the run cuts none short."""
    evosim.simulate(stocks.hourly_power(48))  # compile first
    lengths = foresight, 10 * foresight
    times = [
        timed(partial(evosim.simulate, stocks.hourly_power(count * n, n, n)), 3)[0] for n in lengths
    ]
    rows = [[n, f"{seconds:.3f} s"] for n, seconds in zip(lengths, times, strict=True)]
    rows.append(["ratio", report.against("ten times the foresight", times[1] / times[0], most=15)])
    report.table(f"Hourly power, {count} windows", ["Foresight", "Time"], rows)


def reliability(count: int = 2000) -> None:
    trade.count_faults("awkward markets with memory", memory_fault, count)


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
    sys.exit(bool(report.missed))
