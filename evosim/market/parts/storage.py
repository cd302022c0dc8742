"""Goods that a firm puts by, out of what it makes or buys, to sell later."""

from typing import Any

import numpy as np

from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.vi.problem import Array

DIMS = ("firm", "commodity")


def add(draft: Draft) -> Results | None:
    window, values = draft.window, draft.window.values
    if "storage.capacity" not in values:
        return None
    capacity, rate, efficiency, loss, cost = (
        values[f"storage.{key}"] for key in ("capacity", "rate", "efficiency", "loss", "cost")
    )
    held, duration = (
        window.stocks.get("storage_level", values["storage.initial"][0]),
        window.duration[:, None, None],
    )
    stores = draft.everywhere((capacity > 0).any(axis=0, keepdims=True) | (held > 0))
    scale: dict[str, Any] = {"firm": draft.firm, "gauge": draft.overall}
    scale["share"] = 1 / window.shape[1]
    # Without a loss on the way in, one signed flow serves, and nothing can go round in circles.
    signed = efficiency == 1
    put = draft.variables(
        "put in", stores, lower=np.where(signed, -rate, 0.0), upper=rate, up=cost, **scale
    )
    drawn = draft.variables("drawn", stores & ~signed, upper=rate, **scale)
    scale |= {"share": duration / window.shape[1], "weight": 1 / duration}
    level = draft.variables("level", stores, upper=capacity, guess=held, **scale)
    draft.meanings["put in"] = DIMS, np.where(signed, "storage.rate", ""), "storage.rate"
    draft.meanings["drawn"] = DIMS, None, "storage.rate"
    draft.meanings["level"] = DIMS, "the empty storage", "storage.capacity"

    kept, first = (1 - loss) ** duration, (np.arange(window.periods) == 0)[:, None, None]
    rows = draft.rows("stock", stores, first * kept * held / duration)
    draft.add(rows, level, 1 / duration)
    draft.add(rows[1:], level[:-1], -(kept / duration)[1:])
    draft.add(rows, put, -efficiency)
    draft.add(rows, drawn)
    draft.supply += (terms := [(put, -1.0), (drawn, 1.0)])
    draft.offers.terms.extend((each.reshape(window.periods, -1), sign) for each, sign in terms)
    draft.may_buy = np.where(stores, rate, 0.0)
    draft.may_draw = np.minimum(draft.may_buy, np.maximum(capacity, held) / duration)

    def results(found: Reading) -> dict[str, Array]:
        inflow = np.maximum(signed_flow := found.value(put), 0.0)
        return {
            "storage_level": found.value(level),
            "storage_in": inflow,
            "storage_out": found.value(drawn) + (inflow - signed_flow),
            "profit": -(duration * cost * inflow).sum(axis=2),
        }

    return results
