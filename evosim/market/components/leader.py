"""An owner that moves first. `market/leader/` searches for its best output, period by period."""

from __future__ import annotations

from evosim.market import ranges
from evosim.market.declaration import (
    UNNAMED,
    Component,
    Parameter,
    Result,
)

COMPONENT = Component(
    "leader",
    parameters=(Parameter("leader", (), ranges.NAME, "Stackelberg leader", default=UNNAMED),),
    results=(Result("leader_residual", (), "unit-free marginal profit that the leader has left"),),
)
