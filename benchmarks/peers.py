"""A whole `evosim.simulate` call beside other solvers, on the four-period workload."""

import importlib
import multiprocessing
import resource
from collections.abc import Iterator
from functools import partial

import xarray as xr

import evosim
from benchmarks import printed, report, rivals
from benchmarks.workload import SHAPES, Period, growing_market, periods, relative_error, timed
from evosim.vi.problem import Array

TIME_LIMIT = 90  # seconds for one solver on one shape
MEMORY_LIMIT = 12 * 10**9
SAME_ANSWER = 1e-5
SMALL = ((5, 3), (10, 5))  # where every peer has a chance to finish; no target applies
SOLVERS = {
    "as printed": (printed.solve, "osqp"),
    "daqp": (rivals.josephy_newton, "daqp"),
    "nashopt": (rivals.nashopt, "nashopt"),
}


def _in_child(name: str, inputs: list[Period], initial: Array) -> tuple[float, Array]:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    solve, library = SOLVERS[name]
    importlib.import_module(library)
    return timed(partial(solve, inputs, initial))


def _race(name: str, ds: xr.Dataset) -> tuple[float | None, str]:
    """A solver's seconds, if it found our answer in time, and a description."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        job = pool.apply_async(_in_child, (name, list(periods(ds)), ds.initial.values))
        try:
            seconds, answer = job.get(TIME_LIMIT)
        except multiprocessing.TimeoutError:
            return None, f"over {TIME_LIMIT} s"
        except ImportError:
            return None, "not installed"
        except Exception as error:
            short = isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
            return None, "out of memory" if short else f"failed: {str(error)[:60]}"
    gap = relative_error(answer, ds.production.values)
    return seconds if gap < SAME_ANSWER else None, f"{seconds:.3g} s, off by {gap:.0e}"


def _rows() -> Iterator[list[object]]:
    for shape in (*SHAPES, *SMALL):
        ours, ds = timed(partial(evosim.simulate, growing_market(*shape)), repeats=41)
        times, notes = zip(*(_race(name, ds) for name in SOLVERS), strict=True)
        ratios = []
        for seconds, least in ((times[0], 500), (min(filter(None, times[1:]), default=None), 20)):
            if seconds is None or shape in SMALL:
                ratios.append("none finished" if seconds is None else f"{seconds / ours:.3g}")
            else:
                ratios.append(report.against(f"{least}x at {shape}", seconds / ours, least=least))
        yield [shape, f"{1000 * ours:.1f} ms", *notes, *ratios]


def main() -> None:
    columns = ["(n, m)", "evosim", *SOLVERS, "× as printed", "× best other peer"]
    report.table("Four periods, beside the peers", columns, _rows())
