"""A whole `evosim.simulate` call beside other solvers, on the four-period workload."""

import importlib
import multiprocessing
import resource
from collections.abc import Iterator
from functools import partial

import xarray as xr

import evosim
from benchmarks import report, rivals
from benchmarks.measure import timed
from evosim.vi.problem import Array
from tests.generators.paper_markets import SHAPES, growing_arrays, growing_market
from tests.judges import printed
from tests.judges.paper_model import Period, periods, relative_error

TIME_LIMIT = 90  # seconds for one solver on one shape
MEMORY_LIMIT = 12 * 10**9
SAME_ANSWER = 1e-5
SMALL = ((5, 3), (10, 5))  # where every peer has a chance to finish
FORMS = {"generator": growing_market, "arrays": growing_arrays}
# How many times as fast as the method as printed, and as the best other peer: daqp, at (5, 3).
TARGETS = dict.fromkeys(SHAPES, (500, 20)) | {(5, 3): (None, 5)}
REPEATS = 41
QUICK = 0.5  # seconds; a peer that takes less is timed as we are, warm and repeatedly
SOLVERS = {
    "as printed": (printed.solve, "osqp"),
    "daqp": (rivals.josephy_newton, "daqp"),
    "nashopt": (rivals.nashopt, "nashopt"),
}


def _in_child(name: str, inputs: list[Period], initial: Array) -> tuple[float, Array]:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    solve, library = SOLVERS[name]
    importlib.import_module(library)
    action = partial(solve, inputs, initial)
    seconds, answer = timed(action)
    if seconds < QUICK:
        return timed(action, REPEATS)
    return seconds, answer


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
            if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
                return None, "out of memory"
            return None, f"failed: {str(error)[:60]}"
    gap = relative_error(answer, ds.production.values)
    description = f"{seconds:.3g} s, off by {gap:.0e}"
    if gap < SAME_ANSWER:
        return seconds, description
    return None, description


def _ratio(name: str, theirs: float | None, ours: float, least: float | None) -> str:
    if theirs is None:
        return "none finished"
    return report.against(f"{least}x {name}", theirs / ours, least=least)


def _rows() -> Iterator[list[object]]:
    for shape in (*SHAPES, *SMALL):
        # Ours are timed just before the method as printed, as a machine's speed drifts.
        runs = {form: partial(evosim.simulate, written(*shape)) for form, written in FORMS.items()}
        ds = runs["generator"]()
        own = {form: timed(run, REPEATS) for form, run in runs.items()}
        races = {name: _race(name, ds) for name in SOLVERS}
        descriptions = [description for _, description in races.values()]
        finished = {name: seconds for name, (seconds, _) in races.items() if seconds}
        as_printed = finished.pop("as printed", None)
        best_other = min(finished.values(), default=None)
        over_printed, over_others = TARGETS.get(shape, (None, None))
        for form, (ours, same) in own.items():
            if not same.production.equals(ds.production):
                report.missed.append(f"the same answers from {form} at {shape}")
            yield [
                shape,
                form,
                f"{1000 * ours:.2f} ms",
                *descriptions,
                _ratio(f"as printed, {form} at {shape}", as_printed, ours, over_printed),
                _ratio(f"the best other peer, {form} at {shape}", best_other, ours, over_others),
            ]


def main() -> None:
    columns = ["(n, m)", "Form", "evosim", *SOLVERS, "× as printed", "× best other peer"]
    report.table("Four periods, beside the peers", columns, _rows())
