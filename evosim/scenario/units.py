"""The `units` key, and the labels that follow from it. Nothing is ever converted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from evosim.errors import ScenarioError
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import UNITS_VARY_BY
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.texts import read_texts

if TYPE_CHECKING:
    from evosim.scenario.model import Scenario

Units = Mapping[str, Any]  # by key: a label, or a list with one for each commodity or cap

_TIMES = ("h hr hour", "d day", "wk week", "mo month", "yr y a year")
_SAME_TIME = {word: words.split()[0] for words in _TIMES for word in words.split()}
_POWER = re.compile("[kMGT]?W")
# Plainly amounts. A label that is not known, such as mbd, may be a rate.
_AMOUNT = re.compile(
    "([kMGTPEmb]|MM|bn ?|(thousand|million|billion) )?"
    "(t|tonnes?|tons?|g|Wh|J|toe|tce|Btu|bbl|barrels?|cm|cf|m3|m³|litres?|units?|pieces?)"
    "( ?CO[2₂](e|eq)?)?"
)


def read_units(value: Any, axes: Mapping[str, Axis], tables: Tables, problems: Problems) -> Units:
    units = dict[str, Any]()
    for key, entry in problems.section("units", value, UNITS_VARY_BY).items():
        with problems.under(f"units.{key}"):
            dim = UNITS_VARY_BY[key]
            if dim and not len(axes[dim]):
                raise ScenarioError("it has no meaning without `shared` caps. Remove it.")
            if not dim and isinstance(entry, Mapping | list):
                raise ScenarioError("give one label. It cannot vary.")
            labels = read_texts(key, entry, dim, axes, tables) if dim else [scalars.name(entry)]
            if any("since" in label for label in labels):
                raise ScenarioError("NetCDF readers take a unit with 'since' for dates. Reword it.")
            units[key] = labels[0] if len(set(labels)) == 1 else list(labels)
    return units


def as_written(scenario: Scenario) -> dict[str, Any]:
    """The key `units` again. Caps go by name, since a branch may add one."""
    written = dict(scenario.units)
    for key in (key for key in written if UNITS_VARY_BY[key] == "cap"):
        written[key] = dict(zip(scenario.names.cap, _each(scenario, key), strict=True))
    return written


def labels(scenario: Scenario) -> dict[str, str | dict[str, str]]:
    """By kind of figure: a label, or one for each name. What is in doubt is left out."""
    if not scenario.units:
        return {}
    money = scenario.units.get("money", "")
    time = scenario.units.get("time", "")
    # In a period of length 1, a rate and what it comes to have the same unit.
    lasts_one = _is_one(scenario, "duration")

    def price(rate: str, stock: str) -> str:
        return _per(money, stock or (rate if lasts_one else ""))

    rates = _each(scenario, "quantity")
    caps = _each(scenario, "caps")
    stocks = _each(scenario, "stock", [_over(rate, time) for rate in rates])
    prices = _each(scenario, "price", list(map(price, rates, stocks)))
    banks = [_over(cap, time) for cap in caps]
    changes = [  # paid once, on a difference of two rates
        unit_price if stock == rate and (rate or lasts_one) else _per(money, rate)
        for rate, stock, unit_price in zip(rates, stocks, prices, strict=True)
    ]
    by_commodity = {"quantity": rates, "price": prices, "stock": stocks, "change_price": changes}
    by_cap = {"cap": caps, "cap_stock": banks}
    by_cap["cap_price"] = _each(scenario, "cap_price", list(map(price, caps, banks)))
    found: dict[str, Any] = {"money": money, "time": time}
    if time:
        found["money_rate"] = _per(money, time)
    elif lasts_one:
        found["money_rate"] = money
    for names, kinds in ((scenario.names.commodity, by_commodity), (scenario.names.cap, by_cap)):
        for kind, each in kinds.items():
            found[kind] = each[0] if len(set(each)) == 1 else dict(zip(names, each, strict=True))
    if scenario.names.link and _is_one(scenario, "bulk") and len(set(rates)) == 1:
        found["load"] = rates[0]
        if len(set(prices)) == 1:
            found["load_price"] = prices[0]
    return {kind: label for kind, label in found.items() if label}


def _each(scenario: Scenario, key: str, otherwise: list[str] | None = None) -> list[str]:
    """A label for each commodity or cap: its own, or else the one in `otherwise`."""
    given = scenario.units.get(key, "")
    count = len(scenario.axes[UNITS_VARY_BY[key]])
    given = [given] * count if isinstance(given, str) else given
    return [own or usual for own, usual in zip(given, otherwise or given, strict=True)]


def _is_one(scenario: Scenario, key: str) -> bool:
    return key not in scenario.inputs or (
        key not in scenario.varying and bool((scenario.inputs[key] == 1).all())
    )


def _over(rate: str, time: str) -> str:
    """What a rate comes to in a unit of time."""
    amount, slash, per = rate.rpartition("/")
    if _AMOUNT.fullmatch(rate):
        return rate
    if not time or not (slash or _POWER.fullmatch(rate)):
        return ""
    if slash and _plain_time(per) == _plain_time(time):
        return amount.strip()
    if not slash and _plain_time(time) == "h":
        return f"{rate}h"
    return f"{_grouped(rate)}·{_grouped(time)}"


def _plain_time(label: str) -> str:
    return _SAME_TIME.get(label.strip().removesuffix("s"), label.strip())


def _per(above: str, below: str) -> str:
    above = f"({above})" if "/" in above else above
    return f"{above}/{_grouped(below)}" if above and below else ""


def _grouped(label: str) -> str:
    return f"({label})" if re.search(r"[/·*\s]", label) else label
