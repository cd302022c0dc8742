"""A quota on each output, and a fee on each unit made under it, which goes to a regulator."""

import math

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import FIRMS, OUTPUT, CashFlow, Component, Parameter, Result, Stage


def add(draft):
    """output ≤ limit, and used = what was used before + duration · output"""
    window = draft.window
    limit = draft.everywhere(window.values["quota.limit"])
    limits = draft.limits("quota.limit", OUTPUT, np.isfinite(limit), limit)
    draft.add(limits, draft.output)

    # The fee is the cost of a variable that equals the output.
    fee = window.values["quota.fee"]
    rows, _ = draft.sums("licensed", np.ones(window.shape, bool), cost=fee, **draft.like_output)
    draft.add(rows, draft.output)

    def results(found):
        made = window.duration[:, None, None] * found.value(draft.output)
        used = window.stocks.get("quota_used", 0.0) + window.horizon.so_far(made)
        return {"quota_price": found.price(limits), "quota_used": used}

    return results


def fees(book):
    return book["duration"] * book["quota_fee"] * book["production"]


COMPONENT = Component(
    "quota",
    parameters=(
        Parameter("quota.limit", OUTPUT, ranges.ROOM, "quota", default=math.inf, unit="quantity"),
        Parameter("quota.fee", OUTPUT, ranges.FINITE, "fee per unit", default=0.0, unit="price"),
    ),
    results=(
        Result("quota_price", OUTPUT, "what one more unit of quota would earn", "price"),
        Result("quota_used", OUTPUT, "all made under the quota so far", "stock", carries="stock"),
    ),
    cash_flows=(CashFlow("quota fees", FIRMS, "regulator", "quota_used", fees),),
    add=add,
    stage=Stage.LIMITS,
)
