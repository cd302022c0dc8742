"""Moves: a little more or less of some choice, and what that would gain.

A period is an equilibrium if at some prices of its limits no move gains.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from evosim.analysis.measures import numbered


class Exposure(NamedTuple):
    """What a move pays when a price rises by 1. `which` numbers the prices of one `kind`."""

    kind: str
    which: xr.DataArray
    cost: xr.DataArray

    def opposite(self) -> "Exposure":
        return self._replace(cost=-self.cost)


class Moves(NamedTuple):
    """The gains from a little more and a little less, over a price's `scale`; -inf where barred."""

    raising: xr.DataArray
    cutting: xr.DataArray
    scale: xr.DataArray
    exposures: Sequence[Exposure]

    @property
    def gain(self) -> xr.DataArray:
        return xr.DataArray(np.maximum(self.raising, self.cutting)).clip(min=0)


def either_way(kind: str, which: xr.DataArray, cost: xr.DataArray | float) -> list[Exposure]:
    """To prices that may fall as well as rise, as those of balances may."""
    cost = xr.DataArray(cost)
    return [Exposure(f"{kind} up", which, cost), Exposure(f"{kind} down", which, -cost)]


def next_period(
    exposures: Sequence[Exposure], discounted: Callable[[xr.DataArray], xr.DataArray]
) -> list[Exposure]:
    """What a move earns from the next period's prices, by carrying a unit over."""
    return [Exposure(kind, at.roll(time=-1), -discounted(cost)) for kind, at, cost in exposures]


def to_limits(
    kind: str, price: xr.DataArray, use: xr.DataArray, excess: xr.DataArray, tolerance: float
) -> Exposure:
    """Only a limit that is reached may get a higher price."""
    return Exposure(kind, numbered(price), use.where(excess >= -tolerance, 0))
