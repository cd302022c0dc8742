"""How far apart periods are: in steps of the run, and in years, months, days or hours."""

from typing import Any, NamedTuple

import numpy as np

from evosim.scenario.time import moments, zones
from evosim.scenario.time.moments import DAY, HOUR, MONTHS_IN
from evosim.scenario.time.timeline import SECONDS_IN, Timeline
from evosim.vi.problem import Array

PER = ("year", "month", "day", "hour")


class Grid(NamedTuple):
    """Evenly spaced periods, carried on before and after the run.

    They are even in `scale`: months or wall-clock seconds for such dates, and otherwise ordinals.
    """

    time: Timeline
    scale: str
    first: float
    step: float

    def steps_to(self, ordinal: float) -> float:
        """Steps from the start of the first period."""
        return float((_scaled(self.time, self.scale, ordinal) - self.first) / self.step)

    def start(self, period: int) -> float:
        at = self.first + period * self.step
        zone = self.time.zone
        if self.scale == "months":
            wall = zones.to_wall(self.time.bounds[0][0], zone)
            at = moments.months_later(wall, round(period * self.step))
        return float(at if self.scale == "ordinals" else zones.to_instants(at, zone))

    @property
    def skips_years(self) -> bool:
        months = 1 if self.scale == "months" else MONTHS_IN.get(str(self.time.unit), 0)
        return months * self.step > 12


def even_grid(time: Timeline) -> Grid | None:
    """None if the periods are names, or unevenly spaced."""
    if time.unit is None:
        return None
    if isinstance(time.ordinals, range) and time.step not in MONTHS_IN:
        return Grid(time, "ordinals", time.ordinals.start, time.ordinals.step)
    scale = "ordinals"
    usual = 1
    if time.unit == "date" and time.step in MONTHS_IN:
        scale = "months"
        usual = MONTHS_IN[str(time.step)]
    elif time.unit == "date":
        usual = time.step if isinstance(time.step, int) else SECONDS_IN[time.step]
        scale = "wall" if usual >= DAY else scale
    points = _scaled(time, scale, time.bounds[0])
    steps = np.diff(points)
    if steps.size and np.ptp(steps) > 1e-6:
        return None
    return Grid(time, scale, float(points[0]), float(steps[0]) if steps.size else usual)


def _scaled(time: Timeline, scale: str, ordinals: Any) -> Any:
    if scale == "ordinals":
        return ordinals
    wall = zones.to_wall(ordinals, time.zone)
    if scale == "wall":
        return wall
    return _anniversaries(zones.to_wall(time.bounds[0][0], time.zone), wall, 1)


def elapsed(time: Timeline, origin: float, ordinals: Any, per: str) -> Array:
    """The time from `origin` to each of `ordinals`, both on the timeline's scale, in `PER` units.

    Hours are real ones, and a day runs from midnight to midnight. In a run of months or longer
    periods each month is a twelfth of a year; in a finer one a year is shared among its days.
    """
    ordinals = np.asarray(ordinals, float)
    if time.unit in MONTHS_IN and per in MONTHS_IN:
        return (ordinals - origin) * MONTHS_IN[str(time.unit)] / MONTHS_IN[per]
    if per == "hour":
        return (time.seconds(ordinals) - time.seconds(origin)) / HOUR
    start = time.wall(origin)
    wall = time.wall(ordinals)
    if per == "day":
        return (wall - start) / DAY
    months = 1 if time.step in MONTHS_IN else MONTHS_IN[per]
    return _anniversaries(start, wall, months) * months / MONTHS_IN[per]


def _anniversaries(start: Any, walls: Any, months: int) -> Any:
    """How often so many months have passed since `start`, with the fraction of the last time."""
    apart = (moments.month_of(walls) - moments.month_of(start)) // months
    counts = np.arange(np.min(apart) - 1, np.max(apart) + 2)
    return np.interp(walls, moments.months_later(start, counts * months), counts)
