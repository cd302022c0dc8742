"""Where labelled data falls among a run's periods."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from evosim.errors import ScenarioError
from evosim.scenario.time import zones
from evosim.scenario.time.dates import ORDERS, read_moments
from evosim.scenario.time.moments import DAY, Moment, from_seconds, to_seconds
from evosim.vi.problem import Array


class Periods(Protocol):
    """What placing needs of a `Timeline`, which itself finds labels by placing them."""

    @property
    def unit(self) -> str | None: ...
    @property
    def zone(self) -> str | None: ...
    @property
    def instants(self) -> bool: ...
    @property
    def near(self) -> int | None: ...
    @property
    def stamps(self) -> Array: ...
    @property
    def bounds(self) -> tuple[Array, Array]: ...
    def find(self, label: Any) -> int | None: ...


class Fit(IntEnum):
    EXACT = 0  # it is the period `first`
    FINER = 1  # it lies within the period `first`, as a day in a year
    COARSER = 2  # it covers the periods from `first` to `last`
    BEFORE = 3
    AFTER = 4
    BETWEEN = 5  # in none of the periods, as 2026 in a run of 2025, 2030, ...
    SKIPPED = 6  # a time that the clocks skip in spring
    UNREAD = 7  # no period at all


class Placement(NamedTuple):
    """An entry for each label.

    `first` and `last` are periods, inclusive, and -1 unless `fit` is EXACT, FINER or COARSER.
    `start` and `end` are on the scale of `Timeline.ordinals`, and NaN if SKIPPED or UNREAD.
    `position` is for interpolation: the ordinal of the period `first` if EXACT or FINER, and
    otherwise that of the period, outside the run, in which the label starts.
    `repeated` marks a wall-clock time that comes twice in autumn.
    """

    fit: NDArray[np.intp]
    first: NDArray[np.intp]
    last: NDArray[np.intp]
    position: Array
    start: Array
    end: Array
    repeated: NDArray[np.bool_]


def place(
    labels: Sequence[Any], time: Periods, order: str | None = None, second: bool = False
) -> Placement:
    """Read a column or a header of labels, and place them on a run's periods.

    `order` is the table's `dates`. Labels without an offset are on the clocks of the run's zone.
    A `repeated` one is the hour's first pass, and its second where the label is listed again; a
    caller with distinct labels gets the second passes by asking again with `second`.
    Periods that are mere names are matched as names: EXACT or UNREAD.

    Raises `ScenarioError` if the order of day and month matters and is open, or if times with
    and without an offset meet and the run has no zone.
    """
    if time.unit is None:
        found = np.array([-1 if (k := time.find(label)) is None else k for label in labels], int)
        at = np.where(found < 0, np.nan, found)
        fit = np.where(found < 0, Fit.UNREAD, Fit.EXACT)
        return Placement(fit, found, found, at, at, at + 1, np.zeros(found.size, bool))
    try:
        moments = read_moments(labels, order, time.near)
    except ScenarioError:
        one, other = (place(labels, time, each, second) for each in ORDERS)
        if not np.array_equal(one.position, other.position, equal_nan=True):
            raise
        return one
    return place_moments(moments, time, second)


def place_moments(
    moments: Sequence[Moment | None], time: Periods, second: bool = False
) -> Placement:
    """Like `place`, for what `read_moments` gave, on a timeline that has a `unit`."""
    unread = np.array([not _is_comparable(moment, time) for moment in moments], bool)
    moments = [None if out else moment for moment, out in zip(moments, unread, strict=True)]
    repeated = np.zeros(len(moments), bool)
    if time.unit == "date" and time.zone not in (None, "UTC"):
        for k, moment in enumerate(moments):
            if moment and zones.is_wall_clock(moment) and moment.length < DAY:
                repeated[k] = np.less(*zones.readings(moment.ordinal, time.zone))
        moments = zones.localised(moments, time.zone, second)
    elif time.unit == "date" and not time.zone:
        refuse_mixed_clocks(moments, time.instants)
    start, end = _intervals(moments, time)
    units = np.array([moment.unit if moment else "" for moment in moments], str)
    fit, first, last, position = _fits(start, end, units, time)
    fit[np.isnan(start)] = Fit.SKIPPED
    fit[unread] = Fit.UNREAD
    return Placement(fit, first, last, position, start, end, repeated)


def _fits(
    start: Array, end: Array, units: np.ndarray, time: Periods
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp], Array]:
    """The `fit`, `first`, `last` and `position` of labels that span these intervals."""
    stamps = time.stamps
    starts, ends = time.bounds
    is_week = units == "week"

    # The period that holds each label. A week that straddles two is in the one with most of it.
    anchor = np.where(is_week, (start + end) / 2, start)
    holder = np.searchsorted(starts, anchor, "right") - 1
    inside = (holder >= 0) & (anchor < ends[holder])
    longer = end - start > (ends - starts)[holder.clip(0)]
    within = inside & ~longer

    # The periods that each label holds: from `first` up to, but without, `beyond`.
    first = np.searchsorted(stamps, start)
    beyond = np.searchsorted(stamps, end)
    held = beyond - first

    if time.unit == "date":
        exact = inside & (start == stamps[holder]) & (held <= 1)
        # Midnight stands for its day, unless other hours of that day are there too.
        shorter = end - start < (ends - starts)[holder]
        exact &= ~(shorter & np.isin(holder, holder[within & ~exact]))
        # A month or a year stands for the one date that it holds.
        exact |= (units != "date") & (held == 1) & ~(within & is_week & shorter)
    else:
        exact = (units == time.unit) & inside & (start == starts[holder]) & (held == 1)
        exact &= end >= ends[holder]
    coarser = ~exact & ~within & (held > 0)
    finer = inside & ~exact & ~coarser

    cases = {  # the first that holds counts
        Fit.EXACT: exact,
        Fit.FINER: finer,
        Fit.COARSER: coarser,
        Fit.BEFORE: start < starts[0],
        Fit.AFTER: anchor >= ends[-1],
    }
    fit = np.select(list(cases.values()), list(cases), Fit.BETWEEN)
    first = np.select([finer, exact | coarser], [holder, first], -1)
    last = np.where(coarser, beyond - 1, first)
    own_position = start if time.unit == "date" else np.floor(np.where(coarser, start, anchor))
    position = np.where(exact | finer, stamps[first], own_position)
    return fit, first, last, position


def refuse_mixed_clocks(moments: Sequence[Moment | None], instants: bool) -> None:
    """Without a zone, UTC is the only offset that can be compared with a plain date."""
    for moment in moments:
        if moment and (moment.offset is None if instants else moment.offset):
            has, others = ("no", "have one") if instants else ("an", "have none")
            raise ScenarioError(
                f"'{moment}' has {has} offset from UTC, but periods of the run {others}. Say "
                "whose clocks the run follows with `time.zone`, such as Europe/Berlin or UTC."
            )


def _is_comparable(moment: Moment | None, time: Periods) -> bool:
    """A number such as 7 is no year to a run of dates or months."""
    return moment is not None and (
        moment.unit != "year" or time.unit == "year" or 1000 <= moment.ordinal <= 9998
    )


def _intervals(moments: Sequence[Moment | None], time: Periods) -> Array:
    """Where each moment starts and ends, (2, moments), on the scale of the run's ordinals."""
    assert time.unit
    bounds = np.full((len(moments), 2), np.nan)
    for unit in {moment.unit for moment in moments if moment}:
        chosen = {k: moment for k, moment in enumerate(moments) if moment and moment.unit == unit}
        own = np.array([(m.ordinal, m.ordinal + m.length) for m in chosen.values()])
        if unit == "date" and time.unit != "date":  # it is in the month that its clock shows
            stamped = np.array([m.offset is not None for m in chosen.values()])
            if time.zone:
                own[stamped] = zones.to_wall(own[stamped], time.zone)
            else:
                own += np.array([[m.offset or 0] for m in chosen.values()])
        if unit != time.unit:
            own = from_seconds(time.unit, to_seconds(unit, own))
            own = zones.to_instants(own, time.zone) if time.unit == "date" else own
        bounds[list(chosen)] = own
    return bounds.T
