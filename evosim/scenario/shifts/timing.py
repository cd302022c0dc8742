"""When a shift acts: its `start`, `end` and `per`."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario import notices
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.effects import LASTING, PACED
from evosim.scenario.time.elapsed import PER, Grid, even_grid
from evosim.scenario.time.placement import Fit, place
from evosim.scenario.time.timeline import Timeline


class _Edge(NamedTuple):
    """A shift's first or last period, which may lie outside the run, and its point in time."""

    period: int
    point: float
    countable: bool = True  # whether periods can be counted from or to it


class Span(NamedTuple):
    """The whole run, which is when a shift acts unless it says otherwise."""

    time: Timeline
    grid: Grid | None
    start: _Edge
    end: _Edge

    @classmethod
    def of(cls, time: Timeline) -> "Span":
        return cls(time, even_grid(time), _at(0, time), _at(len(time) - 1, time))


def read_timing(
    name: str, spec: Mapping[str, Any], kind: str, span: Span, problems: Problems
) -> dict[str, Any]:
    """The fields of a `Shift` that say when it acts; none if they are at fault."""
    key = f"shifts.{name}"
    before = len(problems.found)
    per = "period"
    time, grid, start, end = span
    last = end.period
    if "per" in spec:
        with problems.under(f"{key}.per"):
            per = _per(name, spec, kind, time)
    if "start" in spec:
        with problems.under(f"{key}.start"):
            start = _edge(spec["start"], time, grid, closing=False)
            if not start.countable and per == "period" and kind in PACED and start.period <= last:
                raise ScenarioError(_uncountable(spec["start"], time))
    if "end" in spec:
        with problems.under(f"{key}.end"):  # shortening a run must not break or bend its shifts
            end = _edge(spec["end"], time, grid, closing=True)
            if not end.countable and per == "period" and kind == "ramp" and start.period <= last:
                raise ScenarioError(_uncountable(spec["end"], time))
    has_both = "start" in spec and "end" in spec
    if has_both and start.period > end.period and len(problems.found) == before:
        both = place([spec["start"], spec["end"]], time)
        if both.start[0] > both.start[1]:
            problems.add(key, f"it ends in {spec['end']}, before {spec['start']}. Swap the two.")
    if len(problems.found) > before:
        return {}
    first = max(start.period, 0)
    if first > end.period or first > last:
        lasts = kind in LASTING and start.period <= last
        notices.say(
            f"the shift '{name}' lies outside the run's periods, {time.labels[0]} to "
            f"{time.labels[-1]}, so {'only its lasting effect counts' if lasts else 'it is idle'}."
        )
    elif "per" not in spec and kind in PACED and time.unit and (not grid or grid.skips_years):
        notices.say(
            f"the shift '{name}' counts periods, which {'skip years' if grid else 'are uneven'}. "
            "To follow elapsed time add `per: year` (or month, day, hour); to go on counting, "
            "`per: period`."
        )
    return {
        "start": first,
        "end": end.period,
        "lead": first - start.period,
        "per": per,
        "origin": start.point,
        "until": end.point,
        "open_ended": "end" not in spec,
    }


def first_period(label: Any, time: Timeline) -> int:
    """The period that a label opens with: in the run, or counted on past its end."""
    edge = _edge(label, time, even_grid(time), closing=False)
    if edge.period < 0 or not edge.countable:
        raise ScenarioError(time.unknown(label))
    return edge.period


def _per(name: str, spec: Mapping[str, Any], kind: str, time: Timeline) -> str:
    """The unit of time in which the shift's pace is given."""
    per = scalars.choice(spec["per"], (*PER, "period"))
    if per != "period" and (kind not in PACED or time.unit is None):
        why = "the periods are names" if kind in PACED else "it paces only growth, ramp and cycle"
        notices.say(f"`per` does nothing in the shift '{name}', because {why}.")
        return "period"
    if per in ("day", "hour") and time.near is None:
        raise ScenarioError(f"the periods are mere numbers, with no {per}s. Give `time` dates.")
    return per


def _at(period: int, time: Timeline) -> _Edge:
    if time.unit == "date":
        return _Edge(period, float(time.bounds[0][period]))
    return _Edge(period, float(time.ordinals[period] if time.unit else period))


def _edge(label: Any, time: Timeline, grid: Grid | None, closing: bool) -> _Edge:
    """A label opens with the first period in it, and closes with the last."""
    whole = isinstance(time.labels, range) and str(label).isdecimal()
    if whole and int(label) in time.labels:  # the common case, kept quick
        return _at(time.labels.index(int(label)), time)
    found = place([label], time)
    fit = found.fit[0]
    first = int(found.first[0])
    begins = found.start[0]
    ends = found.end[0]
    if fit == Fit.UNREAD:
        raise ScenarioError(time.unknown(label))
    if fit == Fit.SKIPPED:
        raise ScenarioError(f"the clocks of {time.zone} skip '{label}'. Name another time.")
    if fit == Fit.EXACT:
        return _at(first, time)
    if fit == Fit.FINER:
        return _Edge(first, float(begins))
    if grid is None:
        if fit == Fit.COARSER and closing:
            return _at(int(found.last[0]), time)
        following = int(np.searchsorted(time.stamps, begins))
        period = following - 1 if closing else following
        return _Edge(period, float(begins), fit == Fit.COARSER)
    return _edge_on_grid(begins, ends, fit, grid, closing)


def _edge_on_grid(begins: float, ends: float, fit: Fit, grid: Grid, closing: bool) -> _Edge:
    """For a label that is none of the run's periods, count the even steps to it."""
    time = grid.time
    low = round(grid.steps_to(begins), 6)
    high = round(grid.steps_to(ends), 6)
    if time.unit != "date" and ends - begins < 1:  # as a day stands for its year inside the run
        low = round(grid.steps_to(math.floor(begins)), 6)
    elif time.unit == "date" and high - low < 1 and fit != Fit.BETWEEN:
        low = math.floor(low)
    opening = math.ceil(low)
    last = max(math.ceil(high) - 1, math.floor(low))
    if opening > last:
        return _Edge(last if closing else opening, float(begins), countable=False)
    if closing:
        return _Edge(last, grid.start(last))
    return _Edge(opening, min(float(begins), grid.start(opening)))


def _uncountable(label: Any, time: Timeline) -> str:
    return f"{time.unknown(label)} Or add `per: year` (or month, day, hour) to follow elapsed time."
