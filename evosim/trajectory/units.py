"""Which unit each variable has, and how a trajectory records its units and tags."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from evosim.market.catalogue import INPUTS, RESULTS
from evosim.scenario.parameters import INITIAL

UNITS = "evosim_units"  # an attribute in JSON, as is the next
TAGS = "evosim_tags"
Labels = Mapping[str, str | Mapping[str, str]]  # by kind: one label, or one for each name

_BY_NAME = ("quantity", "price", "stock", "change_price", "cap", "cap_stock", "cap_price")
COORDINATES = tuple(f"{kind}_unit" for kind in _BY_NAME)
KIND_OF = {name: each.unit for name, each in RESULTS.items() if each.unit}
KIND_OF |= {each.variable: each.unit for each in (*INPUTS.values(), INITIAL) if each.unit}


def kind_of(variable: str) -> str:
    return KIND_OF.get(variable.removeprefix("planned_").removeprefix("steered_"), "")


def dim_of(kind: str) -> str:
    """The dimension along which a kind of unit may vary."""
    return "cap" if kind.startswith("cap") else "commodity"


def attributes(labels: Labels, tags: Collection[str]) -> dict[str, str]:
    given = {UNITS: labels, TAGS: list(tags)}
    return {name: json.dumps(value, ensure_ascii=False) for name, value in given.items() if value}


def cf_attribute(label: str) -> dict[str, str]:
    """In the singular, as xarray may decode a variable in "days" as time spans."""
    is_span = label in ("days", "hours", "minutes") or label.endswith("seconds")
    return {"units": label[:-1] if is_span else label} if label else {}


def coordinates(labels: Labels, variables: Iterable[str]) -> dict[str, tuple[str, list[str]]]:
    """The dimension and labels of `price_unit` and the like, where one attribute cannot do."""
    used = set(map(kind_of, variables))
    return {
        f"{kind}_unit": (dim_of(kind), list(label.values()))
        for kind, label in labels.items()
        if kind in used and kind != "change_price" and not isinstance(label, str)
    }


def shared(runs: Sequence[tuple[Labels, Mapping[str, Sequence[str]]]]) -> Labels:
    """The labels on which some runs agree. Each comes with its names by dimension."""
    found: dict[str, str | dict[str, str]] = {}
    for kind in dict.fromkeys(kind for labels, _ in runs for kind in labels):
        agreed = dict[str, str]()
        for labels, names in runs:
            for name in names[dim_of(kind)] if kind in _BY_NAME else [""]:
                label = single(labels, kind, [name])
                agreed[name] = label if agreed.get(name, label) == label else ""
        each = set(agreed.values())
        if any(each):
            found[kind] = each.pop() if len(each) == 1 else agreed
    return found


def labels_in(attrs: Mapping[Any, Any]) -> Labels:
    return dict(json.loads(attrs.get(UNITS, "{}")))


def tags_in(attrs: Mapping[Any, Any]) -> list[str]:
    return list(json.loads(attrs.get(TAGS, "[]")))


def distinct(labels: Labels, kind: str, names: Iterable[Any] | None = None) -> Collection[str]:
    """The labels that these commodities or caps have; by default, those that any has."""
    label = labels.get(kind, "")
    if isinstance(label, str):
        return {label}
    return {label.get(str(name), "") for name in (label if names is None else names)}


def single(labels: Labels, kind: str, names: Iterable[Any] | None = None) -> str:
    """The label that they all share, or ''."""
    found = distinct(labels, kind, names)
    return next(iter(found)) if len(found) == 1 else ""
