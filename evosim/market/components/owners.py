"""Who sells, with what market power, and what buyers pay them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import ranges
from evosim.market.assembly.sellers import Sellers, Wedges
from evosim.market.declaration import (
    CONSUMERS,
    FIRM,
    FIRMS,
    MARKET,
    UNNAMED,
    Book,
    CashFlow,
    Component,
    Parameter,
    Result,
    Stage,
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading

_SALES_DIFFER = ("location", "storage.capacity")  # without these, a firm sells what it makes


def add(draft: Draft) -> Reader:
    sellers = Sellers(draft)
    offers = draft.offers
    wedges = Wedges(sellers, draft.markets)
    if wedges.count:
        draft.curves.append(wedges)
    draft.sellers = sellers

    def results(found: Reading) -> dict[str, Array]:
        sales = np.zeros((*draft.window.shape[:2], *draft.markets.total.shape[1:]))
        sold = sum(coefficient * found.value(each) for each, coefficient in offers.terms)
        sales[:, offers.firm, offers.region, offers.commodity] = sold
        return {"sales": sales}

    return results


def _takings(book: Book) -> Any:
    return book["duration"] * book.worth(book["sales"], book["price"])


COMPONENT = Component(
    "owner",
    parameters=(
        Parameter(
            "conduct",
            ("firm", "region"),
            ranges.SHARE,
            "conduct, from 0 for a price taker to 1 for Cournot",
            default=1.0,
        ),
        Parameter("owner", FIRM, ranges.NAME, "owner", default=UNNAMED),
    ),
    results=(Result("sales", ("firm", *MARKET), "sales", "quantity", only_with=_SALES_DIFFER),),
    cash_flows=(CashFlow("sales", CONSUMERS, FIRMS, "price", _takings, "revenue"),),
    add=add,
    stage=Stage.SELLERS,
    always=True,
)
