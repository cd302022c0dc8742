"""How far output may move from one period to the next. `production` adds these to its outputs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evosim.market import ranges, reach
from evosim.market.assembly.numbering import ABSENT, Numbers
from evosim.market.declaration import (
    OUTPUT,
    Component,
    Parameter,
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft
    from evosim.market.window import Window

_KEYS = ("max_increase", "max_decrease")


def first_bounds(window: Window, most: Array) -> tuple[Array, Array]:
    """The outputs' bounds, with the first period's narrowed to what can be reached."""
    market = window.market
    limits = {key: window.values[key][0] for key in _KEYS if key in window.values}
    if not (limits and window.anchored):
        return market.floor, most
    lower = market.floor + np.zeros(window.shape)
    upper = most + np.zeros(window.shape)
    lower[0], upper[0] = reach.within_ramps(lower[0], upper[0], market.previous[0], limits)
    return lower, upper


def later_changes(draft: Draft) -> Numbers:
    """change = output − the output before, wherever that is limited or costs something"""
    window = draft.window
    market = window.market
    rise = window.values["max_increase"]
    fall = window.values["max_decrease"]
    is_costly = market.per_increase + market.per_decrease > 0
    matters = draft.everywhere(is_costly | np.isfinite(rise) | np.isfinite(fall))
    matters = matters & ~window.horizon.is_first(2)
    duration = window.duration[:, None, None]
    changes = draft.variables(
        "change",
        matters,
        lower=-fall,
        upper=rise,
        up=market.per_increase / duration,
        down=market.per_decrease / duration,
        **draft.like_output,
    )
    draft.bound_keys["change"] = OUTPUT, "max_decrease", "max_increase"
    rows = draft.rows("step", matters)
    draft.add(rows, changes, -1.0)
    draft.add(rows, draft.output)
    draft.add(rows, window.horizon.before(draft.output, ABSENT), -1.0)
    return changes


COMPONENT = Component(
    "ramps",
    parameters=(
        Parameter(
            "max_increase",
            OUTPUT,
            ranges.ROOM,
            "most increase in a period",
            default=math.inf,
            unit="quantity",
        ),
        Parameter(
            "max_decrease",
            OUTPUT,
            ranges.ROOM,
            "most decrease in a period",
            default=math.inf,
            unit="quantity",
            when_absent=math.inf,
        ),
    ),
)
