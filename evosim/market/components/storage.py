"""Goods that a firm puts by, out of what it makes or buys, to sell later."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import ranges
from evosim.market.assembly.numbering import ABSENT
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
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading


def add(draft: Draft) -> Reader:
    """level = kept · the level before + duration · (efficiency · put in − drawn)"""
    window = draft.window
    horizon = window.horizon
    capacity = window.values["storage.capacity"]
    rate = window.values["storage.rate"]
    efficiency = window.values["storage.efficiency"]
    duration = window.duration[:, None, None]
    kept = (1 - window.values["storage.loss"]) ** duration
    opening = window.stocks.get("storage_level", window.values["storage.initial"][0])
    stores = draft.everywhere((capacity > 0).any(axis=0, keepdims=True) | (opening > 0))

    # Without a loss on the way in, one signed flow serves, and nothing can go round in circles.
    signed = efficiency == 1
    least = np.where(signed, -rate, 0.0)
    cost = window.values["storage.cost"]
    put = draft.variables("put in", stores, lower=least, upper=rate, up=cost, **draft.like_output)
    drawn = draft.variables("drawn", stores & ~signed, upper=rate, **draft.like_output)
    like_stock = draft.like_output | {"share": duration / window.shape[1], "weight": 1 / duration}
    level = draft.variables("level", stores, upper=capacity, guess=opening, **like_stock)
    draft.bound_keys["put in"] = OUTPUT, np.where(signed, "storage.rate", ""), "storage.rate"
    draft.bound_keys["drawn"] = OUTPUT, None, "storage.rate"
    draft.bound_keys["level"] = OUTPUT, "the empty storage", "storage.capacity"

    rows = draft.rows("stock", stores, horizon.is_first(2) * kept * opening / duration)
    draft.add(rows, level, 1 / duration)
    draft.add(rows, horizon.before(level, ABSENT), -kept / duration)
    draft.add(rows, put, -efficiency)
    draft.add(rows, drawn)

    may_buy = np.where(stores, rate, 0.0)
    may_draw = np.minimum(may_buy, np.maximum(capacity, opening) / duration)
    draft.balance.add(put, -1.0, may_buy=may_buy)
    draft.balance.add(drawn, 1.0, may_draw=may_draw)

    def results(found: Reading) -> dict[str, Array]:
        net_inflow = found.value(put)
        inflow = np.maximum(net_inflow, 0.0)
        return {
            "storage_level": found.value(level),
            "storage_in": inflow,
            "storage_out": found.value(drawn) + (inflow - net_inflow),
        }

    return results


def _cost(book: Book) -> Any:
    return book["duration"] * book["storage_cost"] * book["storage_in"]


def _faults(scenario: Inputs) -> Iterator[tuple[str, str]]:
    inputs = scenario.inputs
    room = inputs["storage.capacity"][:1] if "storage.capacity" in inputs else 0.0
    if "storage.initial" in inputs and np.any(inputs["storage.initial"] > room):
        yield "storage.initial", "it is more than storage.capacity. Lower it, or raise that."


def _warnings(scenario: Inputs) -> Iterator[str]:
    if scenario.periods_seen == 1 and np.any(scenario.inputs.get("storage.capacity", 0)):
        yield "with a foresight of 1, firms see no later use for storage. Raise `foresight`."


def _key(name: str, allowed: ranges.Range, long_name: str, **more: Any) -> Parameter:
    return Parameter(
        f"storage.{name}", OUTPUT, allowed, long_name, idle_without="storage.capacity", **more
    )


COMPONENT = Component(
    "storage",
    parameters=(
        _key(
            "capacity",
            ranges.ROOM,
            "most held in storage",
            default=0.0,
            unit="stock",
            counts_time=True,
        ),
        _key(
            "rate",
            ranges.ROOM,
            "most put in or drawn, as a rate",
            default=math.inf,
            unit="quantity",
            when_absent=0.0,
        ),
        _key(
            "initial",
            ranges.NOT_NEGATIVE,
            "held in storage at the start",
            default=0.0,
            unit="stock",
            fixed=True,
        ),
        _key("efficiency", ranges.YIELD, "share of what is put in that is held", default=1.0),
        _key("loss", ranges.SHARE, "share of storage lost in a unit of time", default=0.0),
        _key(
            "cost",
            ranges.NOT_NEGATIVE,
            "cost of each unit put in storage",
            default=0.0,
            unit="price",
        ),
    ),
    results=(
        Result(
            "storage_level", OUTPUT, "held in storage at the period's end", "stock", carries="stock"
        ),
        Result("storage_in", OUTPUT, "put into storage, as a rate", "quantity"),
        Result("storage_out", OUTPUT, "drawn from storage, as a rate", "quantity"),
    ),
    cash_flows=(CashFlow("storage cost", FIRMS, SPENT, "storage_in", _cost),),
    add=add,
    switches=("storage.capacity",),
    faults=_faults,
    warnings=_warnings,
)
