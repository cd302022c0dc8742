"""Outputs, with their costs, their costs of change and their bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import formulas, ranges, reach
from evosim.market.assembly.numbering import ABSENT
from evosim.market.components import ramps
from evosim.market.declaration import (
    FIRM,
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
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading


def add(draft: Draft) -> Reader:
    window = draft.window
    market = window.market
    duration = window.duration[:, None, None]
    built, building = draft.additions.get("capacity", (0.0, None))
    capacity = market.capacity + built
    availability = window.values.get("availability", 1.0)
    if "availability" in window.values:
        capacity = reach.available(window.values["availability"], capacity)
    # A capacity that this window may add to is a row, and no bound.
    expanding = False if building is None else (building != ABSENT) & (availability > 0)
    most = np.where(expanding, np.inf, capacity)
    lower, upper = ramps.first_bounds(window, most)

    # The first period's change is measured from a constant, so its kink is on the output itself.
    first = window.horizon.is_first(2) * window.anchored / duration
    output = draft.variables(
        "output",
        np.ones(window.shape, bool),
        lower=lower,
        upper=upper,
        kink=market.previous,
        up=market.per_increase * first,
        down=market.per_decrease * first,
        cost=market.per_unit,
        slope=(market.cost_elasticity == 1) / market.scale,
        guess=market.previous,
        **draft.like_output,
    )
    draft.rising_cost(output, market.scale, market.cost_elasticity, market.floor)
    draft.output = output
    draft.balance.add(output, 1.0)

    def key_of_lower() -> np.ndarray:
        return np.where(lower > market.floor, "max_decrease", "floor")

    def key_of_upper() -> np.ndarray:
        unramped = np.where(availability < 1, "availability", "capacity")
        return np.where(upper < most, "max_increase", unramped)

    draft.bound_keys["output"] = OUTPUT, key_of_lower, key_of_upper
    if building is not None:
        limited = expanding & np.isfinite(capacity)
        limits = draft.limits("capacity", OUTPUT, limited, capacity, exact=False)
        draft.add(limits, output)
        draft.add(limits, building, -availability)
    changes = ramps.later_changes(draft) if window.periods > 1 else None

    def results(found: Reading) -> dict[str, Array]:
        production = found.value(output)
        if changes is not None:  # standing still holds to the last digit, as in a single period
            still = (changes != ABSENT) & (found.value(changes) == 0)
            production = window.horizon.held(production, still, lower, upper)
        previous = window.horizon.before(production, market.previous)
        rent = found.rent(output)
        if "max_increase" in window.values:  # where the ramp binds, more capacity earns nothing
            rent[0] *= most[0] < (market.previous + window.values["max_increase"])[0]
        if building is not None:
            rent = rent + found.price(limits)
        return {
            "production": production,
            "previous_production": previous,
            "cost_of_change": formulas.cost_of_change(
                market._replace(previous=previous), production
            ),
            "capacity_shadow_price": availability * rent,
        }

    return results


def _production_cost(book: Book) -> Any:
    curve = book["cost_per_unit"], book["cost_scale"], book["cost_elasticity"]
    return book["duration"] * formulas.production_cost(book["production"], *curve)


def _warnings(scenario: Inputs) -> Iterator[str]:
    inputs = scenario.inputs
    if "availability" in inputs and "capacity" not in scenario.varying:
        share = inputs["availability"]
        if np.any((share > 0) & (share < 1) & np.isinf(inputs["capacity"])):
            yield "availability has no effect where capacity is infinite. Give a `capacity`."


def _basic(key: str, allowed: ranges.Range, long_name: str, **more: Any) -> Parameter:
    return Parameter(key, OUTPUT, allowed, long_name, optional=False, **more)


def _one_way(way: str) -> Parameter:
    return Parameter(
        f"cost.per_{way}",
        OUTPUT,
        ranges.NOT_NEGATIVE,
        f"cost per unit of {way}",
        default=math.nan,
        unit="change_price",
        follows="cost.per_change",
    )


COMPONENT = Component(
    "production",
    parameters=(
        _basic("cost.per_unit", ranges.FINITE, "constant part of marginal cost", unit="price"),
        _basic(
            "cost.scale", ranges.POSITIVE_OR_INF, "scale of rising marginal cost", default=math.inf
        ),
        _basic(
            "cost.elasticity", ranges.POSITIVE, "elasticity of rising marginal cost", default=1.0
        ),
        _basic(
            "cost.per_change",
            ranges.NOT_NEGATIVE,
            "cost per unit of change",
            default=0.0,
            unit="change_price",
        ),
        _one_way("increase"),
        _one_way("decrease"),
        _basic("floor", ranges.LOWER, "least production allowed", default=0.0, unit="quantity"),
        _basic(
            "capacity",
            ranges.UPPER,
            "most production allowed",
            default=math.inf,
            unit="quantity",
            when_absent=0.0,
        ),
        Parameter(
            "availability",
            OUTPUT,
            ranges.SHARE,
            "share of capacity that can be used",
            default=1.0,
            when_absent=0.0,
        ),
    ),
    results=(
        Result("production", OUTPUT, "production", "quantity"),
        Result("profit", FIRM, "profit, net of the cost of change", "money"),
        Result("cost_of_change", OUTPUT, "cost of changing production", "money"),
        Result(
            "previous_production", OUTPUT, "production that changes are measured from", "quantity"
        ),
        Result("capacity_shadow_price", OUTPUT, "shadow price of capacity", "price"),
    ),
    cash_flows=(
        CashFlow("production cost", FIRMS, SPENT, "production", _production_cost),
        CashFlow(
            "cost of change",
            FIRMS,
            SPENT,
            "cost_of_change",
            lambda book: book["cost_of_change"],
            "change",
        ),
    ),
    add=add,
    stage=Stage.PRODUCTION,
    always=True,
    warnings=_warnings,
)
