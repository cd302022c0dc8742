"""Imports at a world price, within a limit and a budget."""

import math

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import (
    CONSUMERS,
    MARKET,
    SPENT,
    CashFlow,
    Component,
    Parameter,
    Result,
)


def add(draft):
    values = draft.window.values
    limit = draft.everywhere(values["imports.limit"])
    imports = draft.outside_supply("imports", limit > 0, values["imports.price"], limit)
    budget = draft.everywhere(values["imports.budget"])
    rows = draft.limits("imports.budget", (), np.isfinite(budget), budget)
    draft.add(rows[:, None, None], imports, values["imports.price"])
    return lambda found: {"imported": found.value(imports)}


def sales(book):
    return book["duration"] * book.worth(book["imported"], book["price"])


def bill(book):
    return book["duration"] * book["imported"] * book["imports_price"]


COMPONENT = Component(
    "imports",
    parameters=(
        Parameter("imports.price", MARKET, ranges.FINITE, "world price", default=0.0),
        Parameter("imports.limit", MARKET, ranges.ROOM, "most imported", default=0.0),
        Parameter("imports.budget", (), ranges.ROOM, "most paid abroad", default=math.inf),
    ),
    results=(Result("imported", MARKET, "imports", "quantity", supplies_market=True),),
    cash_flows=(
        CashFlow("sales of imports", CONSUMERS, "importers", "imported", sales),
        CashFlow("bill for imports", "importers", SPENT, "imported", bill),
    ),
    add=add,
)
