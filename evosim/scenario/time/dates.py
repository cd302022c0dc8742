"""Periods, instants and ranges of them, in their usual spellings."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.reading.scalars import folded
from evosim.scenario.time.moments import DAY, HOUR, MONTHS_IN, Moment, as_seconds, from_seconds
from evosim.scenario.time.zones import find_zone

ORDERS = ("day_first", "month_first")
_MONTH_NAMES = "january february march april may june july august september october november"
MONTHS = {
    name[:length]: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], 1)
    for length in (3, 4, None)
}
# ISO 8601 is left to the standard library. For the rest pandas would guess, and take 'May' or
# '4.5' for a date, so those spellings are listed.
_ISO = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d|\d{8}t\d\d|\d{4}-w\d\d-\d", re.A)
_NAMED_ZONE = re.compile(r"([-+]\d\d:\d\d)\[.*\]$")
_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-/. :,_]*"
_NAME = r"(?P<name>[a-z]{3,9})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<noon>[ap]m\b)?"
_CLOCK = rf"(?:[t ,]+{_TIME} ?[(\[]?(?P<zone>[-+a-z][-+:/\w ]*?)?[)\]]?(?:\[[-+\w/]+\])?)?"
_PARTS = (
    r"(?:[qt]|qtr ?|quarter )0?(?P<quarter>[1-4])",
    r"(?:[hsb]|hy|half |semester )0?(?P<half>[12])",
    r"(?:w|wk|cw|kw|week) ?(?P<week>\d\d?)",
    _NAME,
)
_SPELLINGS = [
    re.compile(pattern, re.A)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        *(rf"{_YEAR}{_GAP}{part}" for part in _PARTS),
        *(rf"{part}{_GAP}{_YEAR}" for part in _PARTS),
        rf"(?P<quarter>[1-4])(?:q|(?:st|nd|rd|th) quarter){_GAP}{_YEAR}",
        rf"(?P<half>[12])(?:h|(?:st|nd) half){_GAP}{_YEAR}",
        rf"{_YEAR}(?:[-/]|[- ]?m)(?P<month>\d\d?)",
        rf"{_YEAR}m(?P<month>\d\d)d(?P<day>\d\d){_CLOCK}",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}",
        rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_YEAR}{_CLOCK}",
    )
]
_EITHER_ORDER = re.compile(rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}{_CLOCK}", re.A)
_SHORT_YEAR = re.compile(
    r"((?:\d\d?[- ])?[a-z]{3,9}[- ]'?|[qh][1-4][- ]|[1-4][qh] ?|\d\d?[/.]\d\d?[/.])(\d\d)", re.A
)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)([01]\d)([0-3]\d)?", re.A)
_PREFIXED = re.compile(r"(?:y|yr|year|x|f|fy|cy)[ _]?(\d{4})", re.A)
_FOOTNOTE = re.compile(
    r"(?<=\d)(?: ?(?:[*†‡⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉᶠᵖʳ⁽⁾]+|\((?:[a-z. ]+|\d\d?)\)|\[(?:[a-z. ]+|\d\d?|yr\d{4})\]"
    r"|(?:[pefr]|est|estimated?|prov|provisional|prel|prelim|preliminary|proj|projected|projection"
    r"|forecast|rev|revised|actual)\.?)| \d\)| [a-z]\))$"
)
_WHOLE = re.compile(r"(-?\d{1,9})(?:[.,]00?)?", re.A)
_RANGE = re.compile(
    r" (?:-|to|bis) | ?(?:[–—]|\.\.) ?|(?<=^\d{4})-(?=\d{4}$)|(?<=[-:]\d\d)/(?=\d{4}-\d\d)"
)


def read_moments(
    labels: Sequence[Any], order: str | None = None, near: int | None = None
) -> list[Moment | None]:
    """Read labels that were written together; None for one that names no period.

    `order` is 'day_first' or 'month_first'. Without it, the labels must leave one reading only.
    Knowing a year that they are `near` admits a table's shorthands and footnotes, such as Jan-25,
    Y1961 and '2022 est.'. No zone is applied here: `placement.place` applies the run's.
    """
    ends = [_RANGE.split(folded(label_text(label)), 1) for label in labels]
    if near is not None:
        ends = [[_spelt_out(text, near) for text in texts] for texts in ends]
    if order is None:
        order = _evident_order([text for texts in ends for text in texts])
    return [_range(texts, order) if texts[1:] else _moment(texts[0], order) for texts in ends]


def _evident_order(texts: Sequence[str]) -> str:
    """Whether dates such as 3/4/2025 put the day first, going by any number above 12."""
    matches = [match for match in map(_EITHER_ORDER.fullmatch, texts) if match]
    day_first = any(int(match["day"]) > 12 for match in matches)
    month_first = any(int(match["month"]) > 12 for match in matches)
    unclear = [match[0] for match in matches if int(match["day"]) != int(match["month"])]
    if day_first == month_first and unclear:
        raise ScenarioError(
            f"does '{unclear[0]}' put the day or the month first? Add `dates: day_first` or "
            "`dates: month_first`, or write dates as 2025-01-31."
        )
    return "day_first" if day_first else "month_first"


def is_period(label: Any) -> bool:
    """Whether a table's label could name a period, in either order of day and month."""
    return any(read_moments([label], order, 2000)[0] for order in ORDERS)


def label_text(label: Any) -> str:
    """A label of any type as text that reads back as the same period."""
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[ms]")).removesuffix(".000")
    if not isinstance(label, dt.date):
        return str(label)
    zone = str(getattr(label, "tzinfo", None))
    named = zone != "None" and not zone.startswith("UTC") and find_zone(zone)
    return label.isoformat() + (f"[{zone}]" if named else "")  # as RFC 9557 writes it


def _spelt_out(text: str, near: int) -> str:
    """Without a footnote or a prefix, and with a short year as the one `near` the run."""
    bare = _FOOTNOTE.sub("", text)
    if ":" not in text and len(bare) >= 4:
        text = bare
    if short := _SHORT_YEAR.fullmatch(text):
        earliest = near - 50
        year = earliest + (int(short[2]) - earliest) % 100
        return f"{short[1]}{year:04}"
    if compact := _COMPACT.fullmatch(text):
        return "-".join(filter(None, compact.groups()))
    if prefixed := _PREFIXED.fullmatch(text):
        return prefixed[1]
    return text


def _range(texts: Sequence[str], order: str | None) -> Moment | None:
    """The last period of a range is part of it; a last instant is where it ends."""
    first, last = (_moment(text, order) for text in texts)
    if first and not first.length and not last and re.fullmatch(_TIME, texts[1]):
        last = _moment(re.sub(_TIME, texts[1], texts[0], count=1), order)
        if last and last.ordinal <= first.ordinal:
            last = last._replace(ordinal=last.ordinal + DAY)
    if not (first and last and first.unit == last.unit and first.year >= 1000):
        return None
    if first.offset is None and last.offset is not None:  # the zone is written once, at the end
        first = first._replace(ordinal=first.ordinal - last.offset, offset=last.offset)
    length = last.ordinal + last.length - first.ordinal
    if first.unit == "date" and -HOUR < length <= 0:  # the clocks went back on the way
        length += HOUR
    return first._replace(length=length) if length > 0 else None


def _moment(text: str, order: str | None) -> Moment | None:
    if whole := _WHOLE.fullmatch(text):
        return Moment("year", int(whole[1]))
    if _ISO.match(text):
        with suppress(ValueError):
            return _instant(dt.datetime.fromisoformat(_NAMED_ZONE.sub(r"\1", text).upper()))
    if match := _EITHER_ORDER.fullmatch(text):
        parts = match.groupdict()
        if order == "month_first":
            parts["day"], parts["month"] = parts["month"], parts["day"]
    elif match := next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None):
        parts = match.groupdict()
    else:
        return None
    try:
        return _from_parts(parts)
    except (ValueError, OverflowError):  # no such day, week or hour
        return None


def _from_parts(parts: dict[str, Any]) -> Moment | None:
    year = int(parts["year"])
    for unit in ("half", "quarter"):
        if unit in parts:
            in_a_year = 12 // MONTHS_IN[unit]
            return Moment(unit, in_a_year * year + int(parts[unit]) - 1)
    if "week" in parts:
        monday = dt.datetime.fromisocalendar(year, int(parts["week"]), 1)
        return Moment("week", int(from_seconds("week", as_seconds(monday))))
    month = MONTHS.get(parts["name"], 0) if "name" in parts else int(parts["month"])
    if "day" not in parts:
        return Moment("month", 12 * year + month - 1) if 1 <= month <= 12 else None
    day = dt.datetime(year, month, int(parts["day"]))
    if not parts["clock"]:
        return Moment("date", as_seconds(day), DAY)
    hour, minute, second, *_ = map(float, f"{parts['clock']}:0".replace(",", ".").split(":"))
    if parts["noon"]:
        hour = hour % 12 + 12 * (parts["noon"] == "pm")
    zone = find_zone(parts["zone"], stamped=True) if parts["zone"] else None
    if (hour, minute, second) > (24, 0, 0) or max(minute, second) >= 60:
        return None
    clock = day + dt.timedelta(hours=hour, minutes=minute, seconds=second)
    return None if parts["zone"] and not zone else _instant(clock.replace(tzinfo=zone))


def _instant(clock: dt.datetime) -> Moment:
    if (ahead := clock.utcoffset()) is None:
        return Moment("date", as_seconds(clock), 0)
    offset = round(ahead.total_seconds())
    return Moment("date", as_seconds(clock) - offset, 0, offset)
