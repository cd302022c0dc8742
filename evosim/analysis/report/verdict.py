"""How large a result is, whether it can be trusted, and what solved it."""

from collections import Counter

import numpy as np
import xarray as xr

from evosim.analysis.batches import by_batch
from evosim.analysis.checking.coverage import UnauditedError
from evosim.analysis.report import markup
from evosim.errors import counted
from evosim.market.model import Route

NOUNS = {dim: dim for dim in ("run", "firm", "region", "link", "commodity")} | {"time": "period"}
ROUTES = {
    Route.KERNELS: "the kernels of the paper's market",
    Route.SHORTCUT: "the shortcut for small markets",
    Route.GENERAL: "the general solver",
    Route.LEADER: "the search for a leader's output",
}
STEPS = {
    "newton_steps": "SCD semismooth* Newton",
    "fallback_steps": "splitting or descent",
    "interior_steps": "interior-point",
    "pivot_steps": "pivoting",
}


def sizes(ds: xr.Dataset) -> str:
    words = ", ".join(counted(ds.sizes[dim], noun) for dim, noun in NOUNS.items() if dim in ds.dims)
    if "duration" not in ds and _is_uneven(ds):
        words += ". They are unevenly spaced but have no `duration`, so means count each alike."
    return markup.paragraph(words, "quiet")


def _is_uneven(ds: xr.Dataset) -> bool:
    if "time" not in ds or ds.time.dtype.kind not in "iM" or ds.time.size < 2:
        return False
    gaps = np.diff(ds.time.values)
    return bool(gaps.max() > 1.2 * gaps.min())


def notes(ds: xr.Dataset, prefix: str = "") -> tuple[str, str]:
    """What must be read before any figure, and what can wait until after the charts."""
    alarms = ""
    status = ds.attrs.get("status", "complete")
    if status != "complete":
        done = f"{ds.sizes['time']:,} of {counted(ds.attrs['planned_periods'], 'period')}"
        alarms = markup.note(f"{prefix}Status: {status}, with {done}. {ds.attrs['cause']}", False)
    if not ds.sizes.get("time"):
        return alarms, ""

    words, passed = _checked(ds)
    flagged = int((ds.nash_gap > 0).sum())
    if flagged:
        words.insert(1, f"In {flagged:,}, a firm would gain by a long move.")
    verdict = markup.note(prefix + " ".join(words), passed)
    methods = markup.paragraph(prefix + _methods(ds), "quiet")
    if passed and not flagged:
        return alarms, verdict + methods
    return alarms + verdict, methods


def _checked(ds: xr.Dataset) -> tuple[list[str], bool]:
    """Sentences on the check, and whether every period passed it."""
    solved = int(ds.residual.count())
    try:
        checked = by_batch(lambda part: part.evosim.check(), ds, weight=2)
    except UnauditedError as error:
        return [
            f"None of {counted(solved, 'period')} was checked independently.",
            str(error),
        ], False
    passed = int(checked.ok.sum())
    worst = float(checked.residual.max())
    words = [
        f"{passed:,} of {counted(solved, 'period')} passed an independent check from "
        f"the stored inputs; the largest residual is {worst:.1e}."
    ]
    trusted = int(np.sum(checked.get("trusted", 0)))
    if trusted:
        words.append(
            f"For {trusted:,}, the rest of the plan is not stored, so its stored residual is "
            "trusted."
        )
    if "leader" in ds:
        words.append("The leader's own choice was checked when it was solved.")
    return words, passed == solved


def _methods(ds: xr.Dataset) -> str:
    """The routes and the kinds of step. Earlier releases stored neither."""
    unrecorded = int(ds.residual.count())
    words = []
    if "solver_route" in ds:
        periods = Counter(ds.solver_route.values.ravel().tolist())
        routes = [route for route in ROUTES if periods[route]]
        unrecorded -= sum(periods[route] for route in routes)
        if routes:
            shares = [f"{ROUTES[route]} ({counted(periods[route], 'period')})" for route in routes]
            words += [f"Solved by {' and '.join(shares)}.", _steps(ds)]
    if unrecorded:
        words.append(f"What solved {counted(unrecorded, 'period')} was not recorded.")
    return " ".join(words)


def _steps(ds: xr.Dataset) -> str:
    counts = {kind: int(ds[name].sum()) for name, kind in STEPS.items() if name in ds}
    taken = [counted(count, f"{kind} step") for kind, count in counts.items() if count]
    return f"That took {', '.join(taken)}." if taken else "That took no step."
