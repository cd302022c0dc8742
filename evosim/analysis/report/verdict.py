"""How large a result is, and whether it can be trusted."""

import numpy as np
import xarray as xr

from evosim.analysis.batches import by_batch
from evosim.analysis.report import markup
from evosim.errors import counted

NOUNS = {dim: dim for dim in ("run", "firm", "region", "link", "commodity")} | {"time": "period"}


def sizes(ds: xr.Dataset) -> str:
    counts = (counted(ds.sizes[dim], noun) for dim, noun in NOUNS.items() if dim in ds.dims)
    gaps = np.diff(ds.time.values) if "time" in ds and ds.time.dtype.kind in "iM" else ()
    uneven = len(gaps) and "duration" not in ds and max(gaps) > 1.2 * min(gaps)
    caution = ". They are unevenly spaced but have no `duration`, so means count each alike."
    return markup.paragraph(", ".join(counts) + caution * bool(uneven), "quiet")


def notes(ds: xr.Dataset, prefix: str = "") -> tuple[str, str]:
    """What must be read before any figure, and what can wait until after the charts."""
    alarms = ""
    if (status := ds.attrs.get("status", "complete")) != "complete":
        done = f"{ds.sizes['time']:,} of {counted(ds.attrs['planned_periods'], 'period')}"
        alarms = markup.note(f"{prefix}Status: {status}, with {done}. {ds.attrs['cause']}", False)
    if not ds.sizes.get("time"):
        return alarms, ""
    checked = by_batch(lambda part: part.evosim.check(), ds, weight=2)
    solved = int(ds.residual.count())
    passed = int(checked.ok.sum())
    worst = float(checked.residual.max())
    words = [
        f"{prefix}{passed:,} of {counted(solved, 'period')} passed an independent check from "
        f"the stored inputs; the largest residual is {worst:.1e}."
    ]
    if flagged := int((ds.nash_gap > 0).sum()):
        words.append(f"In {flagged:,}, a firm would gain by a long move.")
    if trusted := int(np.sum(checked.get("trusted", 0))):
        words.append(
            f"For {trusted:,}, the rest of the plan is not stored, so its stored residual is "
            "trusted."
        )
    if "leader" in ds:
        words.append("The leader's own choice was checked when it was solved.")
    note = markup.note(" ".join(words), passed == solved)
    return (alarms, note) if passed == solved and not flagged else (alarms + note, "")
