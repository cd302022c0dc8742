"""A component that no diagnosis knows: an agency that sells, subsidises and limits each market."""

import math

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import MARKET, OUTPUT, Component, Parameter, Stage


def add(draft):
    window = draft.window
    values = window.values
    markets = draft.markets

    # It sells from `least` to `most` as a price taker, and gives those bounds no meaning.
    sales = draft.variables(
        "agency's sales",
        markets.present,
        lower=values["agency.least"],
        upper=values["agency.most"],
        cost=values["agency.cost"],
    )
    draft.add(markets.balance, sales)

    ceiling = draft.everywhere(values["agency.ceiling"])
    draft.add(draft.limits("agency.ceiling", MARKET, np.isfinite(ceiling), ceiling), markets.total)

    every_output = np.ones(window.shape, bool)
    cost = -values["agency.subsidy"]
    rows, _ = draft.sums("subsidised", every_output, cost=cost, **draft.like_output)
    draft.add(rows, draft.output)


COMPONENT = Component(
    "agency",
    parameters=(
        Parameter("agency.least", MARKET, ranges.ROOM, "least sales", default=0.0),
        Parameter("agency.most", MARKET, ranges.ROOM, "most sales", default=0.0),
        Parameter("agency.cost", MARKET, ranges.FINITE, "cost of a sale", default=0.0),
        Parameter("agency.ceiling", MARKET, ranges.ROOM, "most total", default=math.inf),
        Parameter("agency.subsidy", OUTPUT, ranges.FINITE, "subsidy", default=0.0),
    ),
    add=add,
    stage=Stage.ACCOUNTS,
)
