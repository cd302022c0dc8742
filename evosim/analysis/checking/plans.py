"""Which periods were planned together, and whether the file holds all of each plan."""

import json
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from evosim.analysis.measures import duration, earlier, given, run_dims
from evosim.trajectory.layout import STEERED

HORIZONS = ("foresight", "replan")


def is_whole(ds: xr.Dataset) -> bool:
    """Whether it has every period of its run."""
    return bool(ds.sizes["time"] == ds.attrs.get("planned_periods"))


def chained(ds: xr.Dataset) -> xr.DataArray:
    """Whether each period starts from the outputs of the one before."""
    same = ds.previous_production == earlier(ds.production).fillna(ds.initial)
    return (same | ds.production.isnull()).all(["firm", "commodity"])


def unbroken(ds: xr.Dataset) -> xr.DataArray:
    """Whether no period is missing before the last, so that stocks can be followed."""
    if is_whole(ds) or (ds.attrs.get("status") == "complete" and "plan" in ds.attrs):
        return xr.DataArray(is_whole(ds))
    return chained(ds).all("time")


def shape_of_plans(run: xr.Dataset) -> Hashable:
    """All that this module reads of a run's horizons and attributes."""
    horizons = tuple(float(run[name]) if name in run else None for name in HORIZONS)
    news = None
    if _left_alone(run) and given(run, "foresight", 1) > 1:
        news = tuple(_news(json.loads(run.attrs["plan"])["shifts"], run.sizes["time"]))
    return horizons, news, is_whole(run), run.attrs.get("status"), "plan" in run.attrs


class Plans:
    """`first` is the position at which each period's plan begins, and `stored` says if it is whole.

    A period whose plan is not stored counts as a plan of its own. Several runs have plans only if
    they are `alike`, which is to have one `shape_of_plans`.
    """

    def __init__(self, ds: xr.Dataset, alike: bool = False) -> None:
        foresight = given(ds, "foresight", 1)
        count = ds.sizes["time"]
        self.position = xr.DataArray(np.arange(count), {"time": ds.time})
        self.first = self.position.copy()
        self.stored = (foresight == 1) & (self.position >= 0)
        if (alike or not run_dims(ds)) and is_whole(ds) and _left_alone(ds) and foresight > 1:
            for plan in _whole_plans(ds, float(foresight)):
                self.first.values[plan] = plan.start
                self.stored.values[plan] = True
        self.continues = self.first != self.position
        self._length = duration(ds) * xr.ones_like(self.position)
        self._discount = (1.0 + given(ds, "interest", 0)) ** -self._length

    def following(self, values: xr.DataArray) -> xr.DataArray:
        """The next period's values, discounted to this one; 0 where the plan ends."""
        within = values.where(self.continues, 0)
        return self._discount * within.shift(time=-1, fill_value=0)

    def following_rate(self, values: xr.DataArray) -> xr.DataArray:
        """The same, for money that is paid for each unit of time."""
        return self.following(values * self._length) / self._length


def _whole_plans(ds: xr.Dataset, foresight: float) -> Iterator[slice]:
    """The periods of each plan that was carried out to its end."""
    count = ds.sizes["time"]
    replan = float(given(ds, "replan", np.inf if foresight == np.inf else 1))
    news = _news(json.loads(ds.attrs["plan"])["shifts"], count)
    start = 0
    while start < count:
        next_news = news[np.searchsorted(news, start, "right")]
        stop = int(min(start + replan, next_news))
        if stop == min(start + foresight, count):
            yield slice(start, stop)
        start = stop


def _left_alone(ds: xr.Dataset) -> bool:
    """Whether the scenario says when firms planned. Steering and branching make them plan again."""
    steered = any(str(name).startswith(STEERED) for name in ds.variables)
    return "plan" in ds.attrs and not (steered or "branched" in json.loads(ds.attrs["plan"]))


def _news(shifts: list[dict], count: int) -> np.ndarray:
    """The periods in which something unforeseen happens, and then the run's end."""
    periods = {count}
    for shift in shifts:
        if shift["kind"] == "noise":
            stop = count if shift["open_ended"] else shift["end"] + 1
            periods.update(range(shift["start"], stop))
        elif shift.get("surprise"):
            periods.add(shift["start"])
    return np.array(sorted(periods))
