"""Taxes on each unit made, and on the price.

The first is a cost to `production`, and `owners` takes the second off marginal revenue.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import (
    FIRMS,
    OUTPUT,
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


def add(draft: Draft) -> Reader:
    window = draft.window
    per_unit = window.structure.tax_per_unit
    rate = window.structure.tax_rate
    duration = window.duration[:, None, None]

    def results(found: Reading) -> dict[str, Array]:
        price = found.results["price"]
        sales = found.results["sales"]
        takings = np.einsum("tirj,trj->tij", sales, np.nan_to_num(price))
        with np.errstate(all="ignore"):
            mean_price = price if price.shape[1] == 1 else takings / sales.sum(axis=2)
        duty = duration * per_unit * found.results["production"]
        return {
            "producer_price": (1 - rate) * mean_price - per_unit,
            "tax_revenue": duty + rate * (takings * duration),
        }

    return results


def _taxes(book: Book) -> Any:
    takings = book.total(book.worth(book["sales"], book["price"]), "region")
    duty = book["tax_per_unit"] * book["production"]
    return book["duration"] * (duty + book["tax_rate"] * takings)


COMPONENT = Component(
    "tax",
    parameters=(
        Parameter("tax.per_unit", OUTPUT, ranges.FINITE, "tax per unit", default=0.0, unit="price"),
        Parameter(
            "tax.rate", OUTPUT, ranges.RATE, "tax as a share of the market price", default=0.0
        ),
    ),
    results=(
        Result("producer_price", OUTPUT, "market price less taxes", "price"),
        Result("tax_revenue", OUTPUT, "taxes paid", "money"),
    ),
    cash_flows=(CashFlow("taxes", FIRMS, "taxes", "tax_revenue", _taxes, "revenue"),),
    add=add,
    stage=Stage.ACCOUNTS,
)
