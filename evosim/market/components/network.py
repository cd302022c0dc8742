"""Regions and the links between them. Each firm ships its own goods to where it sells."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import formulas, loops, ranges
from evosim.market.assembly.numbering import ABSENT, Numbers
from evosim.market.declaration import (
    FIRM,
    FIRMS,
    MARKET,
    OUTPUT,
    SPENT,
    Book,
    CashFlow,
    Component,
    Parameter,
    Result,
    Stage,
)
from evosim.market.routes import Routes, routes
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading

OPERATORS = "links' rents"  # the party that runs the links


def add(draft: Draft) -> Reader:
    """At each stop on a firm's routes, what it supplies or brings in is sold or sent on."""
    window = draft.window
    values = window.values
    has_market = draft.has_market
    start = values["links.*.from"][0]
    end = values["links.*.to"][0]
    ways = routes(values["location"][0], start, end, np.asarray(has_market.any(axis=0)))
    stops = draft.rows("stop", np.ones((window.periods, ways.stops[0].size), bool))
    for variables, coefficient in draft.balance.terms:
        draft.add(stops[:, ways.home], variables, coefficient)
    _add_sales(draft, ways, stops, has_market)
    shipments = _add_shipments(draft, ways, stops)
    limits = _add_loads(draft, ways, shipments)

    def results(found: Reading) -> dict[str, Array]:
        periods, firms, commodities = window.shape
        shipment = np.zeros((periods, firms, start.size, commodities))
        firm, link, commodity = ways.flows
        shipment[:, firm, link, commodity] = found.value(shipments)
        price = found.price(limits)
        is_free = (values["links.*.cost"] == 0) & (price == 0) & (values["links.*.loss"] == 0)
        loops.cancel(shipment, start, end, is_free)
        return {"shipment": shipment, "flow": shipment.sum(axis=1), "link_price": price}

    return results


def _add_sales(draft: Draft, ways: Routes, stops: Numbers, has_market: np.ndarray) -> None:
    values = draft.window.values
    firm, region, commodity = ways.offers
    at_home = region == values["location"][0][firm]
    may_buy = np.where(at_home, draft.balance.may_buy[:, firm, commodity], 0.0)
    tariff = values["tariff"][:, firm, region, commodity]
    sales = draft.variables(
        "sales",
        has_market[:, region, commodity],
        lower=-may_buy,
        cost=tariff,
        firm=firm,
        scaled_by=draft.market_scale[:, region, commodity],
        share=1 / draft.window.shape[1],
    )
    draft.add(stops[:, ways.selling], sales, -1.0)
    draft.offer(firm, region, commodity, sales)


def _add_shipments(draft: Draft, ways: Routes, stops: Numbers) -> Numbers:
    window = draft.window
    firm, link, commodity = ways.flows
    regions = window.market.quantity.shape[1]
    shipments = draft.variables(
        "shipment",
        np.ones((window.periods, link.size), bool),
        cost=window.values["bulk"][:, firm, commodity] * window.values["links.*.cost"][:, link],
        firm=firm,
        scaled_by=draft.commodity_scale[:, 0, commodity],
        share=1 / (window.shape[1] * regions),
    )
    draft.add(stops[:, ways.leaving], shipments, -1.0)
    draft.add(stops[:, ways.arriving], shipments, 1 - window.values["links.*.loss"][:, link])
    return shipments


def _add_loads(draft: Draft, ways: Routes, shipments: Numbers) -> Numbers:
    """Each link's rising charge, and its capacity. Returns the rows of the capacities."""
    values = draft.window.values
    firm, link, commodity = ways.flows
    bulk = values["bulk"][:, firm, commodity]
    used = np.zeros((draft.window.periods, values["links.*.from"].shape[1]), bool)
    used[:, link] = True

    scale = values["links.*.scale"]
    elasticity = values["links.*.elasticity"]
    slope = (elasticity == 1) / scale
    into_load, load = draft.sums("load", used & np.isfinite(scale), slope=slope)
    draft.add(into_load[:, link], shipments, bulk)
    draft.rising_cost(load, scale, elasticity)

    is_fixed = "links.*.capacity" not in draft.additions
    built, building = draft.additions.get("links.*.capacity", (0.0, np.full(used.shape, ABSENT)))
    capacity = values["links.*.capacity"] + built
    limited = used & np.isfinite(capacity)
    limits = draft.limits("links.*.capacity", ("link",), limited, capacity, exact=is_fixed)
    draft.add(limits[:, link], shipments, bulk)
    draft.add(limits, building, -1.0)
    return limits


def _tariffs(book: Book) -> Any:
    return book["duration"] * book["tariff"] * book["sales"]


def _link_charges(book: Book) -> Any:
    """All shippers pay the last unit's charge, and the price of the link's capacity."""
    loads = book["bulk"] * book["shipment"]
    load = book.total(loads, "firm", "commodity")
    rising = formulas.rising_cost(load, book["link_scale"], book["link_elasticity"])
    return book["duration"] * (book["link_cost"] + rising + book["link_price"]) * loads


def _carriage(book: Book) -> Any:
    load = book.total(book["bulk"] * book["shipment"], "firm", "commodity")
    curve = book["link_cost"], book["link_scale"], book["link_elasticity"]
    return book["duration"] * formulas.production_cost(load, *curve)


def _link(name: str, allowed: ranges.Range, long_name: str, **more: Any) -> Parameter:
    return Parameter(
        f"links.*.{name}", ("link",), allowed, long_name, across="link", needs="region", **more
    )


COMPONENT = Component(
    "regions",
    parameters=(
        Parameter("location", FIRM, ranges.NAME, "place of production", fixed=True, needs="region"),
        Parameter(
            "bulk", OUTPUT, ranges.POSITIVE, "load for each unit sent", default=1.0, needs="region"
        ),
        Parameter(
            "tariff",
            ("firm", *MARKET),
            ranges.FINITE,
            "tariff on each unit sold",
            default=0.0,
            unit="price",
            needs="region",
        ),
        _link("from", ranges.NAME, "place where a link starts", fixed=True),
        _link("to", ranges.NAME, "place where a link ends", fixed=True),
        _link(
            "cost",
            ranges.FINITE,
            "constant part of the charge for a unit of load",
            default=0.0,
            unit="load_price",
        ),
        _link("scale", ranges.POSITIVE_OR_INF, "scale of a link's rising charge", default=math.inf),
        _link("elasticity", ranges.POSITIVE, "elasticity of a link's rising charge", default=1.0),
        _link(
            "capacity",
            ranges.ROOM,
            "most load on a link",
            default=math.inf,
            unit="load",
            before_added=0.0,
        ),
        _link("loss", ranges.LOSS, "share of what is sent that does not arrive", default=0.0),
    ),
    results=(
        Result(
            "shipment", ("firm", "link", "commodity"), "what a firm sends along a link", "quantity"
        ),
        Result("flow", ("link", "commodity"), "what all firms send along a link", "quantity"),
        Result(
            "link_price", ("link",), "price of a link's capacity, for a unit of load", "load_price"
        ),
    ),
    cash_flows=(
        CashFlow("tariffs", FIRMS, "tariffs", "tariff", _tariffs, "revenue"),
        CashFlow("link charges", FIRMS, OPERATORS, "shipment", _link_charges, "transport"),
        CashFlow("cost of carriage", OPERATORS, SPENT, "shipment", _carriage),
    ),
    add=add,
    stage=Stage.TRADE,
    switches=("location",),
)
