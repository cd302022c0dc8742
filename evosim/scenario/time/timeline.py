"""A scenario's periods, on a calendar or as names, and finding a user's label among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evosim.scenario.axes import Axis
from evosim.scenario.time import moments, zones
from evosim.scenario.time.dates import read_moments
from evosim.scenario.time.moments import DAY, HOUR, MONTHS_IN, WEEK, Moment
from evosim.scenario.time.placement import Fit, place
from evosim.vi.problem import Array

SECONDS_IN = {"hour": HOUR, "day": DAY, "week": WEEK}


@dataclass(frozen=True)
class Timeline(Axis):
    """The periods. With a `unit` they lie on a calendar, at `ordinals`; without, they are names.

    Labels are whole numbers for years, ISO text for dates, and otherwise as typed. Dates are
    `instants`, counted in UTC, if the run has a `zone` or their labels had offsets.
    A period lasts one unit, or for dates one `step` (a name, or seconds), unless the labels were
    ranges and gave `lengths`.
    """

    unit: str | None = None
    ordinals: Sequence[int] = ()
    zone: str | None = None
    instants: bool = False
    step: str | int = "day"
    lengths: Sequence[int] = ()

    @cached_property
    def stamps(self) -> Array:
        """`ordinals` as an array."""
        steps = self.ordinals
        if isinstance(steps, range):
            return np.arange(steps.start, steps.stop, steps.step, dtype=float)
        return np.array(steps, float)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Where each period starts, and where it has ended, on the scale of `ordinals`."""
        starts = self.stamps
        step = self.step
        if self.lengths or self.unit != "date":
            ends = starts + (np.array(self.lengths) if self.lengths else 1)
        elif isinstance(step, int) or step == "hour":
            ends = starts + (HOUR if isinstance(step, str) else step)
        else:
            wall = zones.to_wall(starts, self.zone)
            if step in MONTHS_IN and moments.is_month_end(wall).all():  # named by their last day
                first = moments.month_of(wall) + 1 - MONTHS_IN[step]
                wall = moments.to_seconds("month", first)
                starts = zones.to_instants(wall, self.zone).astype(float)
            if step in MONTHS_IN:
                ends = zones.to_instants(moments.months_later(wall, MONTHS_IN[step]), self.zone)
            else:
                ends = zones.to_instants(wall + SECONDS_IN[step], self.zone)
        return starts, np.minimum(ends, np.append(starts[1:], np.inf))

    def seconds(self, ordinals: Any) -> Any:
        """Points on the scale of `ordinals` as seconds from 1970, in UTC if there is a zone."""
        if self.unit == "date":
            return np.asarray(ordinals, float)
        assert self.unit
        whole = np.floor(ordinals)
        start = moments.to_seconds(self.unit, whole)
        end = moments.to_seconds(self.unit, whole + 1)
        return zones.to_instants(np.round(start + (ordinals - whole) * (end - start)), self.zone)

    def wall(self, ordinals: Any) -> Any:
        """Like `seconds`, as the run's clocks show them."""
        return zones.to_wall(self.seconds(ordinals), self.zone)

    @property
    def hours(self) -> Array | None:
        """Each period's length; None if the periods are names or mere numbers."""
        if self.near is None:
            return None
        starts, ends = map(self.seconds, self.bounds)
        return (ends - starts) / HOUR

    @cached_property
    def near(self) -> int | None:
        """A year in the run, to read shorthands by; None if the periods are mere numbers."""
        if self.unit is None:
            return None
        year = Moment(self.unit, self.ordinals[len(self) // 2]).year
        return year if 1000 <= year <= 9999 else None

    def find(self, label: Any) -> int | None:
        """The one period that a label names, or lies in."""
        if self.unit is None:
            return super().find(label)
        moment = read_moments([label], near=self.near)[0]
        if moment is None:
            return None
        if moment.unit == self.unit == "year" and moment.length == 1 and not self.lengths:
            ordinals = self.ordinals
            return ordinals.index(moment.ordinal) if moment.ordinal in ordinals else None
        found = place([label], self)
        if found.fit[0] in (Fit.EXACT, Fit.FINER):
            return int(found.first[0])
        at_start = self.unit == moment.unit == "date" and found.fit[0] == Fit.COARSER
        return int(found.first[0]) if at_start else None

    def unknown(self, label: Any) -> str:
        first = self.labels[0]
        last = self.labels[-1]
        return f"'{label}' is not a period. Name one of those from {first} to {last}."

    def coordinate(self, first: int, last: int) -> np.ndarray:
        """Labels as a trajectory holds them."""
        if self.unit == "date":
            return np.array(self.ordinals[first:last], "datetime64[s]")
        whole = not isinstance(self.labels[0], str)
        return np.array(self.labels[first:last], np.int64 if whole else object)


def counted_timeline(first: int, last: int, step: int = 1, zone: str | None = None) -> Timeline:
    labels = range(first, last + 1, step)
    return Timeline("time", labels, "year", labels, zone)


def dated_timeline(
    ordinals: Sequence[int],
    step: str | int,
    zone: str | None,
    instants: bool,
    lengths: Sequence[int] = (),
) -> Timeline:
    """Dates, labelled as the zone's clocks show them."""

    def label(ordinal: int) -> str:
        offset = zones.offset_at(ordinal, zone) if zone else 0
        text = str(Moment("date", ordinal, 0, offset if instants and zone != "UTC" else None))
        return f"{text}T00:00:00" if timed and "T" not in text else text

    timed = step == "hour" or any(ordinal % DAY for ordinal in ordinals)  # a bare date is all day
    instants = instants or zone is not None
    labels = tuple(map(label, ordinals))
    return Timeline("time", labels, "date", ordinals, zone, instants, step, lengths)
