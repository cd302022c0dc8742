"""The time axis, and the shifts marked on it."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import periods
from evosim.analysis.charts.model import Axis, Panel, Series
from evosim.trajectory.events import events
from evosim.trajectory.stored_run import timeline_of

MOST_MARKS = 8
MOST_BARS = 60  # periods; more are stacked as areas


def positions(time: xr.DataArray) -> np.ndarray:
    return time.values if _on_a_scale(time) else np.arange(time.size)


def _on_a_scale(time: xr.DataArray) -> bool:
    """Bars for an hour that the clocks repeat would pile up, so then periods go by name."""
    repeats = time.size <= MOST_BARS and periods.zone_of(time) and _clock(time).has_duplicates
    return time.dtype.kind in "iM" and time.size > 1 and not repeats


def _clock(time: xr.DataArray) -> pd.DatetimeIndex:
    return periods.shown(time.values, time).tz_localize(None)


def axis(time: xr.DataArray) -> Axis:
    if not _on_a_scale(time):
        return Axis(names=labels(time))
    return Axis(dates=time.dtype.kind == "M", zone=periods.zone_of(time), whole=True)


def labels(time: xr.DataArray) -> list[str]:
    """The periods as people write them."""
    shown = periods.shown(time.values, time)
    if time.dtype.kind != "M":
        return [str(label) for label in shown]
    clock = _clock(time)
    form = "%Y-%m-%d %H:%M" if (clock != clock.normalize()).any() else "%Y-%m-%d"
    twice = clock.duplicated(keep=False)
    return [
        text + f" {shown[k]:%Z}" if twice[k] else text
        for k, text in enumerate(clock.strftime(form))
    ]


def spoken(time: xr.DataArray) -> list[str]:
    """The labels as they stand in a sentence, where a bare count would puzzle."""
    counted = time.dtype.kind == "i" and time.values.min(initial=1000) < 1000
    return [f"period {label}" if counted else label for label in labels(time)]


def dated_events(ds: xr.Dataset, sudden: bool = False) -> list[tuple[int, str]]:
    """By position among the periods of `ds`, which may be a selection. A sweep lists its own."""
    if "events" in ds.attrs:
        found = json.loads(ds.attrs["events"])
    elif "plan" in ds.attrs and (planned := events(ds.attrs, sudden)):
        time = timeline_of(ds)
        found = [(time.coordinate(k, k + 1)[0], name) for k, name in planned]
    else:
        found = []
    when = np.array(
        [label for label, _ in found], object if ds.time.dtype.kind == "U" else ds.time.dtype
    )
    at = pd.Index(ds.time.values).get_indexer(when)
    return sorted((int(k), name) for k, (_, name) in zip(at, found, strict=True) if k >= 0)


def marks(ds: xr.Dataset) -> list[tuple[Any, str]]:
    """One for each period with events. If they are many, they go unnamed."""
    named = defaultdict(list)
    for k, name in dated_events(ds):
        named[k].append(name)
    x = positions(ds.time)
    few = len(named) <= MOST_MARKS
    return [(x[k], _first_two(names) if few else "") for k, names in named.items()]


def _first_two(names: list[str]) -> str:
    words = ", ".join(names[:2])
    return f"{words} +{len(names) - 2}" if len(names) > 2 else words


def panel(ds: xr.Dataset, y: Axis, series: Sequence[Series], title: str = "") -> Panel:
    return Panel(axis(ds.time), y, series, marks(ds), title)


def slots(time: xr.DataArray) -> np.ndarray:
    """How wide a bar may be at each period: the gap to its nearest neighbour."""
    if time.size == 1:
        return np.ones(1)
    gaps = np.diff(positions(time))
    return np.minimum(np.append(gaps[:1], gaps), np.append(gaps, gaps[-1:]))
