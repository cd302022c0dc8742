"""Capacity that is ordered for plants and links, arrives after a delay, and wears out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import ranges
from evosim.market.assembly.numbering import ABSENT
from evosim.market.components.network import OPERATORS
from evosim.market.declaration import (
    FIRMS,
    OUTPUT,
    SPENT,
    Book,
    CashFlow,
    Component,
    Inputs,
    Parameter,
    Result,
    Stage,
    Unit,
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading

_ANNUITIES = ("investment.cost", "links.*.investment.cost")


def add(draft: Draft) -> Reader:
    values = draft.window.values
    readers = []
    if "investment.cost" in values:
        readers.append(_additions(draft, "", "", OUTPUT, draft.like_output))
    if "links.*.investment.cost" in values:
        bulk = values["bulk"][..., 0].mean()
        like_load = {
            "scaled_by": draft.commodity_scale[:, :, 0],
            "share": bulk / draft.scales_per_commodity,
            "weight": 1 / bulk,
        }
        readers.append(_additions(draft, "links.*.", "link_", ("link",), like_load))
    return lambda found: {name: each for read in readers for name, each in read(found).items()}


def _additions(
    draft: Draft, section: str, stem: str, dims: tuple[str, ...], scale: dict[str, Any]
) -> Reader:
    """added = kept · what was added before + what was ordered `delay` periods ago

    What earlier windows ordered is a constant, and only what this one orders is a variable. The
    keys begin with `section`, and the variables with `stem`.
    """
    window = draft.window
    horizon = window.horizon

    def given(name: str) -> Array:
        return draft.everywhere(window.values[f"{section}investment.{name}"])

    cost = given("cost")
    limit = given("limit")
    delay = given("delay")[:1].astype(np.intp)
    offered = np.isfinite(cost)
    annuity = np.where(offered, cost, 0.0)
    elapsed = horizon.before(window.duration, window.stocks.get("duration", 0.0))
    kept = (1 - given("depreciation")) ** elapsed.reshape(-1, *[1] * len(dims))

    opening = window.stocks.get(f"{stem}added_capacity", 0.0)
    past_orders = window.stocks.get(f"{stem}ordered_capacity", np.zeros((1, *cost.shape[1:])))
    built = horizon.carried(opening, kept, horizon.from_history(past_orders, delay))

    may_order = (limit > 0) & horizon.later(offered, delay, False)
    orders = draft.variables(f"{stem}order", may_order, upper=limit, **scale)
    draft.bound_keys[f"{stem}order"] = dims, None, f"{section}investment.limit"
    arriving = horizon.earlier(orders, delay, ABSENT)
    in_service = horizon.so_far(arriving != ABSENT, np.logical_or)
    building = draft.variables(f"{stem}new capacity", in_service, cost=annuity, **scale)
    rows = draft.rows(f"{stem}wear", in_service)
    draft.add(rows, building)
    draft.add(rows, arriving, -1.0)
    draft.add(rows, horizon.before(building, ABSENT), -kept)
    draft.additions[f"{section}capacity"] = built, building

    def results(found: Reading) -> dict[str, Array]:
        return {
            f"{stem}added_capacity": built + found.value(building),
            f"{stem}ordered_capacity": found.value(orders),
        }

    return results


def _annuities(book: Book) -> Any:
    return book["duration"] * book.worth(book["added_capacity"], book["investment_cost"])


def _link_annuities(book: Book) -> Any:
    return book["duration"] * book.worth(book["link_added_capacity"], book["link_investment_cost"])


def _faults(scenario: Inputs) -> Iterator[tuple[str, str]]:
    for key in _ANNUITIES:
        if key in scenario.varying and _is_withdrawn(scenario, key):
            yield (
                key,
                "it becomes infinite, though what was built must still be paid for. To end "
                "building, set investment.limit to 0.",
            )


def _is_withdrawn(scenario: Inputs, key: str) -> bool:
    offered: Any = False
    for cost in scenario.over_time(key):
        finite = np.isfinite(cost)
        if np.any(~finite & (np.logical_or.accumulate(finite) | offered)):
            return True
        offered = finite[-1]
    return False


def _warnings(scenario: Inputs) -> Iterator[str]:
    inputs = scenario.inputs
    seen = scenario.periods_seen
    for key in (key for key in _ANNUITIES if key in inputs):
        name = key.replace("cost", "delay")
        delay = inputs.get(name, np.zeros(1))
        if np.any((delay >= seen) & np.isfinite(inputs[key])):
            yield (
                f"{name} reaches {delay.max():g}, but firms see only {seen:g} ahead, this period "
                "included, so that capacity is never ordered. Raise `foresight`."
            )


def _keys(
    section: str, dims: tuple[str, ...], amount: Unit, price: Unit, **more: Any
) -> tuple[Parameter, ...]:
    """The same four keys serve plants and links."""

    def key(name: str, allowed: ranges.Range, long_name: str, **own: Any) -> Parameter:
        cost = f"{section}investment.cost"
        return Parameter(
            f"{section}investment.{name}",
            dims,
            allowed,
            long_name,
            idle_without=cost,
            **own,
            **more,
        )

    return (
        key(
            "cost",
            ranges.ROOM,
            "annuity on each unit of added capacity",
            default=math.inf,
            unit=price,
            counts_time=True,
        ),
        key(
            "limit", ranges.ROOM, "most capacity ordered in a period", default=math.inf, unit=amount
        ),
        key("delay", ranges.WHOLE, "periods from order to service", default=0.0, fixed=True),
        key(
            "depreciation",
            ranges.SHARE,
            "share of added capacity lost in a unit of time",
            default=0.0,
        ),
    )


_PLANTS = ("investment.cost",)
_LINKS = ("links.*.investment.cost",)
COMPONENT = Component(
    "investment",
    parameters=(
        *_keys("links.*.", ("link",), "load", "load_price", across="link", needs="region"),
        *_keys("", OUTPUT, "quantity", "price"),
    ),
    results=(
        Result(
            "added_capacity",
            OUTPUT,
            "added capacity in service",
            "quantity",
            only_with=_PLANTS,
            carries="stock",
        ),
        Result(
            "ordered_capacity",
            OUTPUT,
            "capacity ordered",
            "quantity",
            only_with=_PLANTS,
            carries="history",
        ),
        Result(
            "link_added_capacity",
            ("link",),
            "added capacity of a link in service",
            "load",
            only_with=_LINKS,
            carries="stock",
        ),
        Result(
            "link_ordered_capacity",
            ("link",),
            "capacity ordered for a link",
            "load",
            only_with=_LINKS,
            carries="history",
        ),
    ),
    cash_flows=(
        CashFlow("annuities", FIRMS, SPENT, "added_capacity", _annuities),
        CashFlow("links' annuities", OPERATORS, SPENT, "link_added_capacity", _link_annuities),
    ),
    add=add,
    stage=Stage.CAPACITY,
    switches=_ANNUITIES,
    faults=_faults,
    warnings=_warnings,
)
