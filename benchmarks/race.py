"""Races a whole `simulate` call against solvers of quadratic programs, on the same windows."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import seconds_for, timed
from tests.judges.convex_program import ConvexProgram
from tests.judges.quadratic import SOLVERS, Solver, Unsolved
from tests.judges.verdicts import SAME_PRICES
from tests.judges.windows import windows

TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
FAR_SLOWER = 3  # a peer is stopped at this many times the fastest peer's time


def _attempt(
    solver: Solver, programs: list[ConvexProgram], tolerance: float, time_limit: float
) -> tuple[float, float]:
    """Seconds and the worst price error, up to the first program whose prices differ."""
    seconds = 0.0
    worst = 0.0
    for program in programs:
        error, taken = program.error(solver, tolerance, time_limit - seconds)
        seconds += taken
        worst = max(worst, error)
        if seconds > time_limit:
            raise Unsolved(f"over {FAR_SLOWER} times the fastest peer's time")
        if worst > SAME_PRICES:
            break
    return seconds, worst


def _time_peer(
    solver: Solver, programs: list[ConvexProgram], fastest: float
) -> tuple[float, float]:
    """Seconds and price error, at the loosest tolerance that gives the same prices."""
    for tolerance in TOLERANCES:
        attempt = partial(_attempt, solver, programs, tolerance, FAR_SLOWER * fastest)
        seconds, error = attempt()
        if error <= SAME_PRICES:
            if seconds < 1.5 * fastest:  # it may win, so take the median of three
                seconds = float(np.median([seconds, attempt()[0], attempt()[0]]))
            return seconds, error
    raise Unsolved(f"prices differ by {error:.0e}")


def race(
    title: str,
    scenario: Any,
    least: float = 2,
    peers: Iterable[str] = SOLVERS,
    every: int = 1,
) -> None:
    """evosim is to be `least` times as fast as the peers, who solve one in `every` windows."""
    run = partial(evosim.simulate, scenario)
    first, ds = timed(run)  # which may compile
    ours = seconds_for(run, repeats=3 if first < 5 else 1)
    rows = [["evosim, a whole call", f"{ours:.3f} s", ""]]

    planned = list(windows(ds))
    programs = [ConvexProgram(window) for window in planned[::every]]
    scale = len(planned) / len(programs)
    fastest = np.inf
    for name in peers:
        try:
            seconds, error = _time_peer(SOLVERS[name], programs, fastest)
        except Unsolved as reason:
            rows.append([name, str(reason), ""])
        else:
            rows.append([f"{name}, set-up and solve", f"{scale * seconds:.3f} s", f"{error:.0e}"])
            fastest = min(fastest, seconds)

    lead = scale * fastest / ours if np.isfinite(fastest) else 0
    rows.append(["fastest peer / evosim", report.against(title, lead, least=least), ""])
    if scale > 1:
        title += f" (peers timed on {len(programs)} of {len(planned)} windows, and scaled up)"
    report.table(title, ["Solver", "Time", "Price difference"], rows)
