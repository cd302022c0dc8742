"""The length of each period. Outputs are rates, and money is for the whole period."""

from __future__ import annotations

from evosim.market import ranges
from evosim.market.declaration import (
    Component,
    Parameter,
)

COMPONENT = Component(
    "duration",
    parameters=(
        Parameter(
            "duration", (), ranges.POSITIVE, "length of the period", default=1.0, unit="time"
        ),
    ),
)
