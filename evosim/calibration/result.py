"""What a calibration returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

NEGATIVE_ESTIMATE = (
    "A cost of change was estimated below 0, and 0 is used. Far below, it means that costs or "
    "conduct moved in ways that the assumptions leave out."
)


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found. docs/topics/calibration.md explains the tables' columns."""

    scenario: Mapping[str, Any] = field(repr=False)  # ready for `simulate` and `sweep`
    unexplained: pd.DataFrame  # the outputs that no non-negative cost explains
    per_change: pd.DataFrame | None  # the cost of change, if it was fitted
    wedges: pd.DataFrame | None = None  # with regions, what was added to `tariff`
