"""The keys `time`, `firms` and `commodities`."""

from collections.abc import Iterable, Mapping, Sized
from reprlib import repr as brief
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, suggestion
from evosim.scenario.axes import Axis, named_axis
from evosim.scenario.reading import scalars
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import TableSpec, is_table
from evosim.scenario.time.dates import Moment, read_moments
from evosim.scenario.time.timeline import Timeline, counted_timeline, listed_timeline

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_SECONDS_IN = {"hour": 3600, "day": 86_400, "week": 7 * 86_400}


def count_of(value: Any) -> int | None:
    """The number of labels, where a count stands in for them."""
    return scalars.whole_number(value, 1) if scalars.is_number(value) else None


def read_names(dim: str, value: Any, tables: Tables) -> Axis:
    if (count := count_of(value)) is not None:
        Limit.OUTPUTS.enforce(count)
        return Axis(dim, tuple(f"{dim}{k}" for k in range(1, count + 1)))
    if is_table(value):
        return named_axis(dim, tables.labels(TableSpec.read(value), dim))
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        wanted = "Give a list of names such as [a, b], a count, or {table: file.csv}."
        raise ScenarioError(
            f"{'missing' if value is None else brief(value) + ' is no list'}. {wanted}"
        )
    return named_axis(dim, _items(value))


def read_time(value: Any, tables: Tables) -> Timeline:
    if (count := count_of(value)) is not None:
        return counted_timeline(1, Limit.PERIODS.enforce(count))
    if is_table(value):
        spec = TableSpec.read(value)
        return listed_timeline(tables.labels(spec, "time"), spec.dates, sort=True)
    if isinstance(value, Mapping):
        return _span(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ScenarioError(
            f"{brief(value)} gives no periods. Use a count, a list or {{start: 2025, stop: 2040}}."
        )
    if isinstance(value, Sized):
        Limit.LABELS.enforce(len(value))
    return listed_timeline(_items(value))


def _items(values: Any) -> list[Any]:
    return list(values if isinstance(values, list | tuple) else np.asarray(values).ravel())


def _span(span: Mapping[str, Any]) -> Timeline:
    known = ("start", "stop", "step", "dates")
    if unknown := [f"unknown key '{k}'. {suggestion(k, known)}" for k in span if k not in known]:
        raise ScenarioError(*unknown)
    if span.get("start") is None or span.get("stop") is None:
        raise ScenarioError("needs both `start` and `stop`, as in {start: 2025, stop: 2040}.")
    order = span.get("dates") and scalars.choice(span["dates"], ("day_first", "month_first"))
    start, stop = read_moments([span["start"], span["stop"]], order)
    if not (start and stop and start.unit == stop.unit and start <= stop):
        raise ScenarioError(
            f"cannot count from '{span['start']}' up to '{span['stop']}'. Give two years, "
            "quarters (2025Q1), months (2025-01) or dates (2025-01-31), the earlier first."
        )
    if start.unit == "date":
        ordinals = _dates(start, stop, span.get("step"))
    else:
        step = scalars.whole_number(span.get("step", 1), 1)
        ordinals = range(start.ordinal, stop.ordinal + 1, step)
    (Limit.PERIODS if start.unit == "year" else Limit.LABELS).enforce(len(ordinals))
    if start.unit == "year":
        return counted_timeline(start.ordinal, stop.ordinal, step)
    labels = tuple(str(Moment(start.unit, ordinal)) for ordinal in ordinals)
    return Timeline("time", labels, start.unit, ordinals)


def _dates(start: Moment, stop: Moment, step: Any) -> range | tuple[int, ...]:
    import pandas as pd

    steps = (*_SECONDS_IN, *_MONTHS_IN)
    if step is None:
        raise ScenarioError(f"dates need a `step`. Choose from: {', '.join(steps)}.")
    step = scalars.choice(step, steps)
    if step in _SECONDS_IN:
        return range(start.ordinal, stop.ordinal + 1, _SECONDS_IN[step])
    first = pd.Timestamp(str(start))
    months = range(
        0, stop.within("month").ordinal - start.within("month").ordinal + 1, _MONTHS_IN[step]
    )
    offset = pd.offsets.MonthEnd if first.is_month_end else lambda k: pd.DateOffset(months=k)
    ordinals = (round((first + offset(k)).timestamp()) for k in months)
    return tuple(ordinal for ordinal in ordinals if ordinal <= stop.ordinal)
