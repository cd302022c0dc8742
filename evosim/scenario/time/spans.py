"""A timeline from a start, a stop and a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.reading import scalars
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.time import moments, zones
from evosim.scenario.time.dates import read_moments
from evosim.scenario.time.listed import on_one_clock
from evosim.scenario.time.moments import DAY, MONTHS_IN, Moment
from evosim.scenario.time.timeline import SECONDS_IN, Timeline, counted_timeline, dated_timeline

STEPS = (*SECONDS_IN, *reversed(MONTHS_IN))
_FINEST_FIRST = ("date", "week", *reversed(MONTHS_IN))


def spanned_timeline(
    start: Any, stop: Any, step: Any, order: str | None, zone: str | None
) -> Timeline:
    """The periods are of the finest unit that is named, and cover all of `start` and `stop`."""
    first, last = read_moments([start, stop], order)
    if not (first and last):
        first, last = read_moments([start, stop], order, near=2000)
    fault = ScenarioError(
        f"cannot count from '{start}' up to '{stop}'. Give two years, quarters (2025Q1), "
        "months (2025-01), weeks (2025-W03) or dates (2025-01-31), the earlier first."
    )
    if not (first and last):
        raise fault
    units = [first.unit, last.unit]
    named = step is not None and not scalars.is_number(step)
    if named:
        step = scalars.choice(step, STEPS)
        units.append("date" if step in ("hour", "day") else step)
    unit = min(units, key=_FINEST_FIRST.index)
    for each in (first, last):
        is_mere_number = each.unit == "year" and not 1000 <= each.year <= 9999
        if is_mere_number and unit != "year":
            raise fault
    first = _in_unit(first, unit)
    last = _in_unit(last, unit)
    if unit == "date":
        if not named:
            raise ScenarioError(f"dates need a `step`. Choose from: {', '.join(STEPS)}.")
        (first, last), zone = on_one_clock([first, last], [start, stop], zone)
        assert first
        assert last
        dates = _dates(first, last, step, zone)
        if not dates:
            raise fault
        return dated_timeline(dates, step, zone, first.offset is not None)
    if named and step != unit and unit == "week":
        raise ScenarioError(f"weeks cannot step by a {step}. Give a number of weeks.")
    if named:
        step = 1 if step == unit else MONTHS_IN[step] // MONTHS_IN[unit]
    step = scalars.whole_number(1 if step is None else step, 1)
    ordinals = range(first.ordinal, last.ordinal + last.length, step)
    if not ordinals:
        raise fault
    if unit == "year":
        Limit.PERIODS.enforce(len(ordinals))
        return counted_timeline(ordinals[0], ordinals[-1], step, zone)
    Limit.LABELS.enforce(len(ordinals))
    labels = tuple(str(Moment(unit, ordinal)) for ordinal in ordinals)
    return Timeline("time", labels, unit, ordinals, zone)


def _in_unit(moment: Moment, unit: str) -> Moment:
    if moment.unit == unit:
        return moment
    seconds = moments.to_seconds(moment.unit, [moment.ordinal, moment.ordinal + moment.length])
    start, end = np.round(moments.from_seconds(unit, seconds)).astype(int).tolist()
    return Moment(unit, start, end - start)


def _dates(first: Moment, last: Moment, step: str, zone: str | None) -> Sequence[int]:
    """Hours are even in UTC; days and longer steps are even on the wall clock."""
    beyond = last.ordinal + max(last.length, 1)
    if step == "hour" or (step in SECONDS_IN and zone in (None, "UTC")):
        even = range(first.ordinal, beyond, SECONDS_IN[step])
        Limit.LABELS.enforce(len(even))
        return even
    ahead = 0 if zone else first.offset or 0
    wall = int(zones.to_wall(first.ordinal, zone)) + ahead
    if step in SECONDS_IN:
        days = range(wall, beyond + 2 * DAY, SECONDS_IN[step])
        Limit.LABELS.enforce(len(days))
        walls = np.array(days)
    else:
        count = moments.month_of(beyond + DAY) - moments.month_of(wall) + 1
        eve = DAY * int(moments.is_month_end(wall))  # a month's last day stays its last
        walls = moments.months_later(wall + eve, np.arange(0, count, MONTHS_IN[step])) - eve
    ordinals = zones.to_instants(walls - ahead, zone)
    return tuple(ordinals[ordinals < beyond].tolist())
