"""Years, quarters, months and dates, in their usual spellings."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.reading.scalars import folded

EPOCH = dt.datetime(1970, 1, 1)
UNITS = ("year", "quarter", "month", "date")  # from coarse to fine

_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], 1)
    for length in (3, 4, None)
}
_YEAR, _GAP, _NAME = r"(?P<year>\d{4})", r"[-/. :,_]*", r"(?P<name>[a-z]{3,9})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = r"(?:[t ,]+(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:\.0+)? ?(?P<half>[ap]m)?(?:z|\+00:?00)?)?"
_SPELLINGS = [
    re.compile(pattern, re.A)
    for pattern in (
        rf"{_YEAR}{_GAP}(?:[qt]|qtr ?|quarter )0?(?P<quarter>[1-4])",
        rf"(?:[qt]|qtr ?|quarter )(?P<quarter>[1-4]){_GAP}{_YEAR}",
        rf"(?P<quarter>[1-4])(?:q|(?:st|nd|rd|th) quarter){_GAP}{_YEAR}",
        rf"{_YEAR}(?:[-/]|[- ]?m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}",
        rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_YEAR}{_CLOCK}",
    )
]
_EITHER_ORDER = re.compile(rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}{_CLOCK}", re.A)
_SHORT_YEAR = re.compile(
    r"((?:\d\d?[- ])?[a-z]{3,9}[- ]'?|q[1-4][- ]|[1-4]q ?|\d\d?[/.]\d\d?[/.])(\d\d)", re.A
)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)([01]\d)([0-3]\d)?", re.A)
_FLAGGED = re.compile(
    r"(\d{4}) ?(?:\*+|[pefr]|\([a-z]+\.?\)|\[yr\d{4}\])", re.A
)  # as provisional, say
_WHOLE = re.compile(r"(-?\d{1,9})(?:[.,]00?)?", re.A)


class Moment(NamedTuple):
    """A period, counted in its own unit; a date counts seconds from 1970.

    Any whole number is a "year", so that periods 1, 2, 3 need no unit of their own.
    """

    unit: str
    ordinal: int

    def within(self, unit: str) -> "Moment":
        """The period of a coarser `unit` that holds this one."""
        if unit == self.unit:
            return self
        months = self.ordinal * (3 if self.unit == "quarter" else 1)
        if self.unit == "date":
            date = EPOCH + dt.timedelta(seconds=self.ordinal)
            months = 12 * date.year + date.month - 1
        return Moment(unit, months // {"year": 12, "quarter": 3, "month": 1}[unit])

    def __str__(self) -> str:
        if self.unit == "quarter":
            return f"{self.ordinal // 4}Q{self.ordinal % 4 + 1}"
        if self.unit == "month":
            return f"{self.ordinal // 12}-{self.ordinal % 12 + 1:02}"
        if self.unit == "date":
            return (
                (EPOCH + dt.timedelta(seconds=self.ordinal)).isoformat().removesuffix("T00:00:00")
            )
        return str(self.ordinal)


def read_moments(
    labels: Sequence[Any], order: str | None = None, near: int | None = None
) -> list[Moment | None]:
    """Read labels that were written together; None for one that names no period.

    `order` is 'day_first' or 'month_first'. Without it, the labels must leave one reading only.
    Knowing a year that they are `near` admits a table's shorthands, such as Jan-25.
    """
    texts = [folded(_text(label)) for label in labels]
    if near is not None:
        texts = [_spelt_out(text, near) for text in texts]
    unordered = [match for text in texts if (match := _EITHER_ORDER.fullmatch(text))]
    if unordered and order is None:
        day_first = any(int(match["day"]) > 12 for match in unordered)
        month_first = any(int(match["month"]) > 12 for match in unordered)
        unclear = [match[0] for match in unordered if int(match["day"]) != int(match["month"])]
        if day_first == month_first and unclear:
            raise ScenarioError(
                f"does '{unclear[0]}' put the day or the month first? Add `dates: day_first` or "
                "`dates: month_first`, or write dates as 2025-01-31."
            )
        order = "day_first" if day_first else "month_first"
    return [_moment(text, order) for text in texts]


def _text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[s]"))
    return label.isoformat() if isinstance(label, dt.date) else str(label)


def _spelt_out(text: str, near: int) -> str:
    if short := _SHORT_YEAR.fullmatch(text):
        return f"{short[1]}{near - 50 + (int(short[2]) - near + 50) % 100:04}"
    if compact := _COMPACT.fullmatch(text):
        return "-".join(filter(None, compact.groups()))
    return flagged[1] if (flagged := _FLAGGED.fullmatch(text)) else text


def _moment(text: str, order: str | None) -> Moment | None:
    if whole := _WHOLE.fullmatch(text):
        return Moment("year", int(whole[1]))
    if match := _EITHER_ORDER.fullmatch(text):
        parts = match.groupdict()
        if order == "month_first":
            parts["day"], parts["month"] = parts["month"], parts["day"]
    elif match := next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None):
        parts = match.groupdict()
    else:
        return None
    year = int(parts["year"])
    if "quarter" in parts:
        return Moment("quarter", 4 * year + int(parts["quarter"]) - 1)
    month = _MONTHS.get(parts["name"], 0) if "name" in parts else int(parts["month"])
    if "day" not in parts:
        return Moment("month", 12 * year + month - 1) if 1 <= month <= 12 else None
    hour, minute, second, *_ = map(int, f"{parts['clock'] or '0:0'}:0".split(":"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        date = dt.datetime(year, month, int(parts["day"]), hour, minute, second)
    except ValueError:
        return None
    return Moment("date", round((date - EPOCH).total_seconds()))
