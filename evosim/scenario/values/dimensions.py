"""The keys `time`, `firms`, `commodities`, `regions` and `hubs`."""

from collections.abc import Iterable, Mapping, Sized
from reprlib import repr as brief
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario.axes import Axis, named_axis, numbered
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import TableSpec, is_table
from evosim.scenario.time.dates import ORDERS
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.time.spans import spanned_timeline
from evosim.scenario.time.timeline import Timeline, counted_timeline
from evosim.scenario.time.zones import read_zone


def read_axes(
    top: Mapping[str, Any], tables: Tables, room: Limit, problems: Problems
) -> dict[str, Axis]:
    """By dimension. A count is checked against the limits before that many names are made."""
    axes: dict[str, Axis] = {}
    with problems.under("time"):
        axes["time"] = read_time(top.get("time", 1), tables)
    with problems.under("commodities"):
        written = top.get("commodities", 1)
        Limit.COMMODITIES.enforce(count_of(written) or 0)
        commodities = read_names("commodity", written, tables)
        Limit.COMMODITIES.enforce(len(commodities))
        axes["commodity"] = commodities

    def check_size(firms: int) -> None:
        periods = len(axes["time"]) if "time" in axes else 1
        width = len(axes["commodity"]) if "commodity" in axes else 1
        room.enforce(periods * Limit.OUTPUTS.enforce(firms * width))

    with problems.under("firms"):
        check_size(count_of(top.get("firms")) or 0)
        firms = read_names("firm", top.get("firms"), tables)
        check_size(len(firms))
        axes["firm"] = firms
    for dim in ("region", "hub"):
        with problems.under(f"{dim}s"):
            written = top.get(f"{dim}s")
            axes[dim] = Axis(dim, ()) if written is None else read_names(dim, written, tables)
    if axes.keys() != {"time", "commodity", "firm", "region", "hub"}:
        problems.refuse()  # nothing else can be read without them

    if len(axes["hub"]) and not len(axes["region"]):
        problems.add("hubs", "they have no meaning without `regions`. Add those.")
    if both := [hub for hub in axes["hub"].labels if axes["region"].find(hub) is not None]:
        problems.add("hubs", f"{listing(both)} is a region too. Keep it in one list.")
    axes["substitute"] = Axis("substitute", axes["commodity"].labels)
    return axes


def count_of(value: Any) -> int | None:
    """The number of labels, where a count stands in for them."""
    return scalars.whole_number(value, 1) if scalars.is_number(value) else None


def read_names(dim: str, value: Any, tables: Tables) -> Axis:
    if (count := count_of(value)) is not None:
        Limit.OUTPUTS.enforce(count)
        return Axis(dim, numbered(dim, count))
    if is_table(value):
        return named_axis(dim, tables.labels(TableSpec.read(value), dim))
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        wanted = "Give a list of names such as [a, b], a count, or {table: file.csv}."
        raise ScenarioError(
            f"{'missing' if value is None else brief(value) + ' is no list'}. {wanted}"
        )
    return named_axis(dim, _items(value))


def read_time(value: Any, tables: Tables) -> Timeline:
    if isinstance(value, Timeline):
        return value
    zone = None
    if isinstance(value, Mapping):
        zone = None if value.get("zone") is None else read_zone(value["zone"])
        value = {key: entry for key, entry in value.items() if key != "zone"}
        if "periods" in value and len(value) <= 1 + ("dates" in value):
            return _listed(value["periods"], _order(value), zone)
    if is_table(value):
        spec = TableSpec.read(value)
        return listed_timeline(tables.labels(spec, "time"), spec.dates, sort=True, zone=zone)
    return _span(value, zone) if isinstance(value, Mapping) else _listed(value, None, zone)


def _listed(value: Any, order: str | None, zone: str | None) -> Timeline:
    if (count := count_of(value)) is not None:
        return counted_timeline(1, Limit.PERIODS.enforce(count))
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ScenarioError(
            f"{brief(value)} gives no periods. Use a count, a list or {{start: 2025, stop: 2040}}."
        )
    if isinstance(value, Sized):
        Limit.LABELS.enforce(len(value))
    return listed_timeline(_items(value), order, zone=zone)


def _items(values: Any) -> list[Any]:
    return list(values if isinstance(values, list | tuple) else np.asarray(values).ravel())


def _order(span: Mapping[str, Any]) -> str | None:
    return scalars.choice(span["dates"], ORDERS) if span.get("dates") else None


def _span(span: Mapping[str, Any], zone: str | None) -> Timeline:
    if "periods" in span:
        raise ScenarioError("`periods` goes with `zone` and `dates` only. Remove the other keys.")
    known = ("start", "stop", "step", "dates", "zone", "periods")
    if unknown := [f"unknown key '{k}'. {suggestion(k, known)}" for k in span if k not in known]:
        raise ScenarioError(*unknown)
    if zone and not span:
        raise ScenarioError("a zone needs periods. For a list, write {periods: [...], zone: ...}.")
    if span.get("start") is None or span.get("stop") is None:
        raise ScenarioError("needs both `start` and `stop`, as in {start: 2025, stop: 2040}.")
    return spanned_timeline(span["start"], span["stop"], span.get("step"), _order(span), zone)
