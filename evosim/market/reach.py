"""How far outputs can go in a period, given availability, ramp limits and reserves."""

from collections.abc import Mapping

import numpy as np

from evosim.vi.problem import Array

SPENT = 1e-9  # what is left of a stock, or lies between two limits, over their size, is rounding


def available(availability: Array, capacity: Array) -> Array:
    return availability * np.where(availability == 0, 0.0, capacity)


def reserves_left(reserves: Array, extracted: Array | float) -> Array:
    """0 where they have been cut to less than was taken."""
    left = reserves - extracted
    return np.where(left > SPENT * extracted, left, 0.0)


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
    touching = (lower > upper) & (lower - upper <= SPENT * (np.abs(previous) + np.abs(lower)))
    return np.where(touching, np.maximum(floor, upper), lower), np.where(
        touching, np.maximum(floor, upper), upper
    )
