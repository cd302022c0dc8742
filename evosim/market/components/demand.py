"""The balance of each market: its total, which is all that is sold there and earns the price."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from evosim.market import ranges
from evosim.market.assembly.markets import Markets
from evosim.market.declaration import (
    MARKET,
    UNNAMED,
    Component,
    Parameter,
    Result,
    Stage,
)

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader

FORMS = ("isoelastic", "linear")


def add(draft: Draft) -> Reader:
    markets = Markets(draft)
    draft.markets = markets
    draft.curves.append(markets)
    draft.market_scales = markets.scales
    return lambda found: {"price": markets.prices(found)}


def _curve(name: str, long_name: str, **more: Any) -> Parameter:
    return Parameter(f"demand.{name}", MARKET, ranges.POSITIVE, long_name, **more)


COMPONENT = Component(
    "demand",
    parameters=(
        Parameter(
            "demand.form", MARKET, ranges.NAME, "form of demand", default=UNNAMED, fixed=True
        ),
        _curve("intercept", "price at no output", default=math.nan, unit="price"),
        _curve("slope", "fall in price per unit", default=math.nan),
        _curve("elasticity", "price elasticity of demand", optional=False),
        _curve("quantity", "reference quantity of demand", unit="quantity", optional=False),
        _curve("price", "reference price of demand", default=1.0, unit="price", optional=False),
    ),
    results=(Result("price", MARKET, "market price", "price"),),
    add=add,
    stage=Stage.MARKETS,
    always=True,
)
