"""Periods and instants, and conversions between their units."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from evosim.vi.problem import Array

EPOCH = dt.datetime(1970, 1, 1)
HOUR = 3600
DAY = 86_400
WEEK = 7 * 86_400
MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_FIRST_MONDAY = 4 * DAY


class Moment(NamedTuple):
    """A period, counted in its `unit`: year, half, quarter, month, week or date.

    Any whole number is a "year", so that periods 1, 2, 3 need no unit of their own. A date counts
    seconds from 1970: in UTC if it was written with an `offset`, and otherwise on the wall clock.
    `length` is in the same unit: 5 for 2020-2024, a day's seconds for a day, 0 for an instant.
    """

    unit: str
    ordinal: int
    length: int = 1
    offset: int | None = None

    @property
    def year(self) -> int:
        if self.unit in MONTHS_IN:
            return self.ordinal * MONTHS_IN[self.unit] // 12
        return as_datetime(to_seconds(self.unit, self.ordinal)).year

    def __str__(self) -> str:
        if self.unit != "date" and self.length > 1:
            last = Moment(self.unit, self.ordinal + self.length - 1)
            return f"{self._replace(length=1)}{'-' if self.unit == 'year' else ' - '}{last}"
        match self.unit:
            case "half" | "quarter":
                year, part = divmod(self.ordinal, 12 // MONTHS_IN[self.unit])
                return f"{year}{self.unit[0].upper()}{part + 1}"
            case "month":
                return f"{self.ordinal // 12}-{self.ordinal % 12 + 1:02}"
            case "week":
                return as_datetime(to_seconds("week", self.ordinal)).strftime("%G-W%V")
            case "date" if self.offset is None:
                return as_datetime(self.ordinal).isoformat().removesuffix("T00:00:00")
            case "date":
                zone = dt.timezone(dt.timedelta(seconds=self.offset or 0))
                return dt.datetime.fromtimestamp(self.ordinal, zone).isoformat()
        return str(self.ordinal)


def as_datetime(seconds: Any) -> dt.datetime:
    return EPOCH + dt.timedelta(seconds=float(seconds))


def as_seconds(clock: dt.datetime) -> int:
    """What the clock reads, to the nearest second: workbooks hold 11:00 as 10:59:59.999."""
    return round((clock.replace(tzinfo=None) - EPOCH).total_seconds())


def month_of(seconds: Any) -> Any:
    """Months since the year 0."""
    months = np.asarray(seconds).astype(np.int64).astype("M8[s]").astype("M8[M]")
    return months.astype(np.int64) + 12 * 1970


def to_seconds(unit: str, ordinals: Any) -> Any:
    """When whole periods of a unit begin, on the wall clock."""
    ordinals = np.asarray(ordinals).astype(np.int64)
    if unit in MONTHS_IN:
        months = ordinals * MONTHS_IN[unit] - 12 * 1970
        return months.astype("M8[M]").astype("M8[s]").astype(np.int64)
    return ordinals * WEEK + _FIRST_MONDAY if unit == "week" else ordinals


def from_seconds(unit: str, seconds: Any) -> Array:
    """Wall-clock times as ordinals of a unit, with the fraction of the period that has passed."""
    seconds = np.asarray(seconds, float)
    if unit not in MONTHS_IN:
        return (seconds - _FIRST_MONDAY) / WEEK if unit == "week" else seconds
    whole = month_of(seconds) // MONTHS_IN[unit]
    start = to_seconds(unit, whole)
    end = to_seconds(unit, whole + 1)
    return whole + (seconds - start) / (end - start)


def months_later(seconds: Any, months: Any) -> Any:
    """The same day and time in another month, or that month's last day if it has fewer."""
    month = month_of(seconds)
    seconds = np.asarray(seconds).astype(np.int64)
    same_day = to_seconds("month", month + months) + seconds - to_seconds("month", month)
    last_day = to_seconds("month", month + months + 1) - DAY + seconds % DAY
    return np.minimum(same_day, last_day)


def is_month_end(seconds: Any) -> Any:
    return month_of(np.asarray(seconds) + DAY) != month_of(seconds)
