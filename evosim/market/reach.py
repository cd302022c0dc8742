"""How far outputs can go in a period, given availability, ramp limits and reserves."""

from collections.abc import Mapping

import numpy as np

from evosim.vi.problem import Array

ROUNDING = 1e-9  # relative: a stock so small is spent, and two limits so close meet


def available(availability: Array, capacity: Array) -> Array:
    """Their product, which is 0 for no availability even of an infinite capacity."""
    return availability * np.where(availability == 0, 0.0, capacity)


def reserves_left(reserves: Array, extracted: Array | float) -> Array:
    """0 where they have been cut to less than was taken."""
    left = reserves - extracted
    return np.where(left > ROUNDING * extracted, left, 0.0)


def within_ramps(
    floor: Array, most: Array, previous: Array, values: Mapping[str, Array]
) -> tuple[Array, Array]:
    """The bounds on outputs that were `previous`. `values` may hold the two ramp limits."""
    lower = floor
    upper = most
    if "max_decrease" in values:
        lower = np.maximum(floor, previous - values["max_decrease"])
    if "max_increase" in values:
        upper = np.minimum(most, previous + values["max_increase"])
    # A plan that ramps just in time meets its bound only to rounding.
    touching = (lower > upper) & (lower - upper <= ROUNDING * (np.abs(previous) + np.abs(lower)))
    meeting = np.maximum(floor, upper)
    return np.where(touching, meeting, lower), np.where(touching, meeting, upper)
