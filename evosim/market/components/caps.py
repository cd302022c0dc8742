"""Limits that all firms share, at one price that each takes as given."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evosim.market import ranges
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
    values = draft.window.values
    use = values["shared.*.use"]
    limit = values["shared.*.limit"]
    in_force = draft.everywhere(np.isfinite(limit) & use.any(axis=(2, 3)))
    if "shared.*.banking" in values:
        in_force = in_force & (values["shared.*.banking"] == 0)
    rows = draft.limits("shared.*.limit", ("cap",), in_force, limit)
    draft.add(rows[..., None, None], draft.output[:, None], use)

    def results(found: Reading) -> dict[str, Array]:
        usage = (use * found.value(draft.output)[:, None]).sum(axis=(2, 3))
        return {"shared_price": found.price(rows), "shared_usage": usage}

    return results


COMPONENT = Component(
    "shared",
    parameters=(
        Parameter(
            "shared.*.use",
            ("cap", *OUTPUT),
            ranges.FINITE,
            "use of a shared cap per unit produced",
            default=0.0,
            across="cap",
        ),
        Parameter(
            "shared.*.limit",
            ("cap",),
            ranges.UPPER,
            "limit of a shared cap",
            default=math.inf,
            unit="cap",
            across="cap",
        ),
    ),
    results=(
        Result("shared_price", ("cap",), "price of a shared cap", "cap_price"),
        Result("shared_usage", ("cap",), "use of a shared cap by all firms", "cap"),
    ),
    add=add,
    stage=Stage.LIMITS,
    always=True,  # without caps its results run along an empty dimension, and are not stored
)
