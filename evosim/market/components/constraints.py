"""Each firm's own limits on its outputs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import (
    Component,
    Parameter,
    Result,
    Stage,
)

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader


def add(draft: Draft) -> Reader:
    use = draft.window.market.use
    limit = draft.window.market.limit
    in_force = draft.everywhere(np.isfinite(limit) & use.any(axis=3))
    rows = draft.limits("constraints.*.limit", ("firm", "constraint"), in_force, limit)
    draft.add(rows[..., None], draft.output[:, :, None], use)
    return lambda found: {"shadow_price": found.price(rows)}


COMPONENT = Component(
    "constraints",
    parameters=(
        Parameter(
            "constraints.*.use",
            ("firm", "constraint", "commodity"),
            ranges.FINITE,
            "use of a constraint per unit produced",
            default=0.0,
            optional=False,
            across="constraint",
        ),
        Parameter(
            "constraints.*.limit",
            ("firm", "constraint"),
            ranges.UPPER,
            "limit of a constraint",
            default=math.inf,
            optional=False,
            across="constraint",
        ),
    ),
    results=(Result("shadow_price", ("firm", "constraint"), "shadow price of a constraint"),),
    add=add,
    stage=Stage.LIMITS,
    always=True,
)
