"""Wall clocks and instants. Both count seconds from 1970; without a zone they are the same."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, suggestion
from evosim.scenario.time.moments import DAY, Moment, as_datetime, as_seconds

# Hours ahead of UTC. Abbreviations that several countries share, such as CST, are left out.
_ABBREVIATIONS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ABBREVIATIONS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11}
_ABBREVIATIONS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])([01]?\d):?([0-5]\d)?", re.A)


@cache
def _names() -> dict[str, str]:
    import zoneinfo

    return {name.lower(): name for name in zoneinfo.available_timezones()}


@cache
def find_zone(name: str, stamped: bool = False) -> dt.tzinfo | None:
    """On a `stamped` time CET is winter time; as a run's zone it has a summer too."""
    import zoneinfo

    text = name.strip().lower()
    if match := _OFFSET.fullmatch(text):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(offset if match[1] == "+" else -offset)
    if text == "utc" or (stamped and text in _ABBREVIATIONS):
        return dt.timezone(dt.timedelta(hours=_ABBREVIATIONS[text]))
    return zoneinfo.ZoneInfo(_names()[text]) if text in _names() else None


def read_zone(value: Any) -> str:
    if find_zone(name := str(value).strip()) is None:
        raise ScenarioError(
            f"'{name}' is no time zone, such as Europe/Berlin, UTC or '+02:00'. "
            + suggestion(name, sorted(_names().values()))
        )
    return _names().get(name.lower(), name)


def offset_at(instant: float, zone: str) -> int:
    return as_seconds(dt.datetime.fromtimestamp(instant, find_zone(zone))) - round(instant)


def to_wall(instants: Any, zone: str | None) -> Any:
    instants = np.asarray(instants).astype(np.int64)
    if zone in (None, "UTC"):
        return instants
    offsets = [offset_at(instant, zone) for instant in instants.ravel().tolist()]
    return instants + np.array(offsets, np.int64).reshape(instants.shape)


def readings(wall: float, zone: str) -> tuple[int, int]:
    """The instant at which a clock shows this, by the offsets before and after any change.

    The first is the earlier in the repeated hour, and the later in the hour that is skipped.
    """
    clock = as_datetime(wall).replace(tzinfo=find_zone(zone))
    return round(clock.timestamp()), round(clock.replace(fold=1).timestamp())


def to_instants(walls: Any, zone: str | None) -> Any:
    walls = np.asarray(walls).astype(np.int64)
    if zone in (None, "UTC"):
        return walls
    instants = [readings(wall, zone)[0] for wall in walls.ravel().tolist()]
    return np.array(instants, np.int64).reshape(walls.shape)


def is_wall_clock(moment: Moment | None) -> bool:
    return moment is not None and moment.unit == "date" and moment.offset is None


def localised(
    moments: Sequence[Moment | None], zone: str, second: bool = False
) -> list[Moment | None]:
    """Wall-clock dates as instants in a zone; None for a time that its clocks skip.

    A time that they show twice is its first pass, then its second where it is listed again (the
    other way round in a list that runs backwards). With `second` it is always the second.
    """
    walls = [moment.ordinal for moment in moments if moment and is_wall_clock(moment)]
    backwards = bool(walls) and walls[0] > walls[-1]
    counts = Counter(walls)
    seen = Counter[int]()
    found = list(moments)
    for k, moment in enumerate(moments):
        if moment is None or not is_wall_clock(moment):
            continue
        wall = moment.ordinal
        early, late = readings(wall, zone)
        if early > late and moment.length < DAY:
            found[k] = None
            continue
        again = counts[wall] > 1 and (seen[wall] % 2 == 1) != backwards
        seen[wall] += 1
        start = late if early < late and (second or again) else early
        length = readings(wall + moment.length, zone)[0] - start
        if moment.length < DAY and not 0 < length <= moment.length:
            length = moment.length
        found[k] = Moment("date", start, length, wall - start)
    return found
