"""A timeline from a list of labels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.axes import named_axis
from evosim.scenario.reading.scalars import folded
from evosim.scenario.time import zones
from evosim.scenario.time.dates import MONTHS, label_text, read_moments
from evosim.scenario.time.moments import DAY, HOUR, MONTHS_IN, WEEK, Moment, is_month_end, month_of
from evosim.scenario.time.placement import refuse_mixed_clocks
from evosim.scenario.time.timeline import Timeline, dated_timeline


def listed_timeline(
    labels: Sequence[Any], order: str | None = None, sort: bool = False, zone: str | None = None
) -> Timeline:
    """Periods from their labels: on a calendar if all are of one unit, and otherwise names.

    `sort` is for a table, which may come in any order and spell one period in several ways.
    """
    found = read_moments(labels, order)
    if not all(found):  # they may be shorthands, such as Jan-25
        spelt_out = read_moments(labels, order, near=2000)
        unit = _unit(spelt_out)
        if unit and sort:
            return _calendar(spelt_out, list(map(str, spelt_out)), sort, zone)
        if unit and unit != "date":
            with suppress(ScenarioError):  # out of order, they are names after all
                return _calendar(spelt_out, labels, sort, zone, as_typed=True)
    padded = any(str(label).strip().startswith("0") and str(label) != "0" for label in labels)
    if _unit(found) is None or (padded and _unit(found) == "year"):
        names = [str(label) for label in labels]
        return Timeline("time", named_axis("period", _forwards(names) if sort else names).labels)
    return _calendar(found, labels, sort, zone)


def _unit(moments: Sequence[Moment | None]) -> str | None:
    """The unit that they all have, or None."""
    units = {moment and moment.unit for moment in moments}
    return units.pop() if len(units) == 1 else None


def _forwards(names: list[str]) -> list[str]:
    """A table's names keep their order, unless they plainly run backwards."""
    months = [MONTHS.get(folded(name).rstrip("."), 0) for name in names]
    if all(months) and all((early - late) % 12 == 1 for early, late in pairwise(months)):
        return names[::-1]
    if all(months) and len(names) > 2 and names == sorted(names) and len(set(months)) == 12:
        return [name for _, name in sorted(zip(months, names, strict=True))]
    years = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)[:1] for name in names]
    numbers = [list(map(int, re.findall(r"\d+", name))) for name in names]
    falling = len(names) > 1 and all(early > late for early, late in pairwise(numbers))
    if all(years) and (years != sorted(years) or falling):
        raise ScenarioError(
            f"periods such as '{names[0]}' are taken as names, in the order given, but their "
            "years do not rise. Put the earliest first, or list the periods in the scenario."
        )
    return names


def _calendar(
    found: Sequence[Moment | None],
    labels: Sequence[Any],
    sort: bool,
    zone: str | None,
    as_typed: bool = False,
) -> Timeline:
    unit = _unit(found)
    if unit == "date":
        found, zone = on_one_clock(found, labels, zone)
    pairs = [(moment, label) for moment, label in zip(found, labels, strict=True) if moment]
    if sort:
        spelt = {}
        for moment, label in pairs:
            length = 0 if unit == "date" else moment.length  # a day and its midnight are one
            spelt[moment.ordinal, length] = moment, label
        pairs = [spelt[key] for key in sorted(spelt)]
    for (early, one), (late, other) in pairwise(pairs):
        if late.ordinal <= early.ordinal:
            raise ScenarioError(f"'{other}' follows '{one}'. List each period once, in order.")
    ordinals = tuple(moment.ordinal for moment, _ in pairs)
    lengths = tuple(moment.length for moment, _ in pairs)
    if unit == "date":
        ranges = all(lengths) and any(abs(length - DAY) > HOUR for length in lengths)
        instants = pairs[0][0].offset is not None
        walls = np.array([moment.ordinal + (moment.offset or 0) for moment, _ in pairs])
        step = _step(np.array(ordinals), zones.to_wall(ordinals, zone) if zone else walls)
        return dated_timeline(ordinals, step, zone, instants, lengths if ranges else ())
    lengths = lengths if max(lengths) > 1 else ()
    whole = unit == "year" and not (lengths or as_typed)
    named = ordinals if whole else tuple(label_text(label).strip() for _, label in pairs)
    return Timeline("time", named, unit, ordinals, zone, lengths=lengths)


def on_one_clock(
    moments: Sequence[Moment | None], labels: Sequence[Any], zone: str | None
) -> tuple[Sequence[Moment | None], str | None]:
    """Dates that can be compared, and the run's zone: as given, or the one that the labels name."""
    offsets = {moment.offset for moment in moments if moment}
    if zone is None and offsets != {None}:
        named = {label_text(label).partition("[")[2].rstrip("]") for label in labels}
        name = named.pop() if len(named) == 1 else ""
        if name and zones.find_zone(name):
            zone = name
        elif offsets <= {None, 0}:
            zone = "UTC"
        elif None in offsets:
            refuse_mixed_clocks(moments, instants=False)
    if zone is None:
        return moments, None
    local = zones.localised(moments, zone)
    if None in local:
        raise ScenarioError(
            f"the clocks of {zone} skip '{labels[local.index(None)]}'. Leave it out, or give the "
            "zone that these times are in."
        )
    return local, zone


def _step(ordinals: np.ndarray, walls: np.ndarray) -> str | int:
    """How long listed dates last: their regular spacing, and otherwise a day at most."""
    if len(walls) == 1:
        return "hour" if walls[0] % DAY else "day"
    if np.ptp(walls % DAY) or np.diff(walls).min() < DAY:
        return min(int(np.diff(ordinals).min()), DAY)
    months = set(np.diff(month_of(walls)).tolist())
    days = walls.astype("M8[s]") - walls.astype("M8[s]").astype("M8[M]")
    if not np.ptp(days.astype(int)) or is_month_end(walls).all():
        return next((name for name, count in MONTHS_IN.items() if months == {count}), "day")
    return "week" if set(np.diff(walls).tolist()) == {WEEK} else "day"
