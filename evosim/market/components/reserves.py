"""A limit on all that a firm ever produces."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evosim.market import ranges, reach
from evosim.market.declaration import (
    OUTPUT,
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
    horizon = window.horizon
    reserves = draft.everywhere(window.values["reserves"])
    duration = window.duration[:, None, None]
    extracted = window.stocks.get("cumulative_production", 0.0)
    left = reach.reserves_left(reserves, extracted)

    # Unless output can be negative, a later limit that is no higher implies this period's.
    least_later = horizon.later(horizon.from_now_on(left, np.minimum), np.array(1), np.inf)
    may_be_negative = (window.market.floor < 0).any(axis=0)
    needed = np.isfinite(left) & ((left < least_later) | may_be_negative)
    rows = draft.limits("reserves", OUTPUT, needed, left, exact=False)
    for period in np.flatnonzero(needed.any(axis=(1, 2))).tolist():
        counted = horizon.up_to(period)
        draft.add(rows[period], draft.output[counted], duration[counted])

    def results(found: Reading) -> dict[str, Array]:
        so_far = extracted + horizon.so_far(duration * found.value(draft.output))
        present_value = found.price(rows, ahead=True) * draft.weight(rows)
        return {
            "cumulative_production": so_far,
            "reserves_left": reach.reserves_left(reserves, so_far),
            "scarcity_rent": horizon.from_now_on(present_value) / window.discount[:, None, None],
        }

    return results


COMPONENT = Component(
    "reserves",
    parameters=(
        Parameter(
            "reserves",
            OUTPUT,
            ranges.ROOM,
            "most that may ever be produced",
            default=math.inf,
            unit="stock",
            counts_time=True,
        ),
    ),
    results=(
        Result(
            "cumulative_production",
            OUTPUT,
            "all that was produced up to the period's end",
            "stock",
            carries="stock",
        ),
        Result(
            "reserves_left",
            OUTPUT,
            "reserves left at the period's end",
            "stock",
            before_added=math.inf,
        ),
        Result("scarcity_rent", OUTPUT, "what one more unit of reserves would earn", "price"),
    ),
    add=add,
    stage=Stage.LIMITS,
)
