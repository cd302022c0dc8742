"""Shared caps whose unused permits carry forward. A period with no limit leaves them alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evosim.market import ranges
from evosim.market.assembly.numbering import ABSENT
from evosim.market.declaration import (
    Component,
    Parameter,
    Result,
    Stage,
)
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader, Reading


def add(draft: Draft) -> Reader:
    """In each period with a limit, use + bank = permits issued since the last + the last bank."""
    window = draft.window
    horizon = window.horizon
    use = window.values["shared.*.use"]
    limit = window.values["shared.*.limit"]
    banking = window.values["shared.*.banking"]
    duration = window.duration[:, None]
    opening = window.stocks.get("shared_bank", 0 * banking[0])

    issuing = draft.everywhere(np.isfinite(limit) & (banking > 0))
    issued = np.where(issuing, limit, 0.0) * duration
    in_force = issuing & use.any(axis=(2, 3))
    issued_so_far = horizon.so_far(issued) + opening
    permits = issued_so_far - horizon.last_marked(issued_so_far, in_force, 0.0)

    # The rows are rates, so each bank is held over its period's duration.
    rows = draft.rows("permits", in_force, permits / duration)
    draft.add(rows[..., None, None], draft.output[:, None], use)
    banks = draft.remainders("bank", rows)
    draft.bound_keys["bank"] = ("cap",), "shared.*.limit", None
    last_bank = horizon.last_marked(banks, in_force, ABSENT)
    last_duration = horizon.last_marked(duration, in_force, 1.0)
    draft.add(rows, last_bank, -last_duration / duration)

    def results(found: Reading) -> dict[str, Array]:
        added = np.where(in_force, found.value(banks) * duration, issued)
        return {
            "shared_bank": horizon.carried(opening, ~in_force, added),
            "shared_price": np.maximum(found.price(rows), 0.0),
        }

    return results


COMPONENT = Component(
    "banking",
    parameters=(
        Parameter(
            "shared.*.banking",
            ("cap",),
            ranges.SWITCH,
            "whether unused permits carry forward",
            default=0.0,
            across="cap",
            fixed=True,
        ),
    ),
    results=(
        Result(
            "shared_bank",
            ("cap",),
            "permits banked at the period's end",
            "cap_stock",
            carries="stock",
        ),
    ),
    add=add,
    stage=Stage.LIMITS,
    is_idle=lambda values: not values["shared.*.banking"].any(),
)
