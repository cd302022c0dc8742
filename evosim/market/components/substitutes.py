"""Commodities that weigh on each other's prices. `demand` and `owners` put them into the curves."""

from __future__ import annotations

from evosim.market import ranges
from evosim.market.declaration import (
    Component,
    Parameter,
)

COMPONENT = Component(
    "demand.substitutes",
    parameters=(
        Parameter(
            "demand.substitutes",
            ("commodity", "substitute"),
            ranges.FINITE,
            "units of a commodity that weigh on its price as one unit of the substitute does",
            default=0.0,
        ),
    ),
)
