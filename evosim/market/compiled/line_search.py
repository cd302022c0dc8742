"""Line searches on a concave dual, by its slope: its values are lost to rounding much sooner."""

from collections.abc import Callable

import numpy as np

from evosim.jit import kernel
from evosim.vi.problem import Array

ATTEMPTS = 80
# A bracket: the length and the slope at its low end, its high end, and the high end before that.
LOW, LOW_SLOPE, HIGH, HIGH_SLOPE, FORMER, FORMER_SLOPE = range(6)


@kernel
def next_length(bracket: Array, attempt: int, length: float, slope: float, rise: float) -> float:
    """Given the slope at `length`, where to look next; 0 if that is near enough to the top.

    The slope is `rise` at 0, and the first attempt is the longest step allowed.
    """
    if not slope < -1e-3 * rise and (attempt == 0 or not slope > 0.3 * rise):
        return 0.0
    if attempt == 0:
        bracket[LOW] = 0.0
        bracket[LOW_SLOPE] = rise
        bracket[HIGH] = length
        bracket[HIGH_SLOPE] = slope
    if slope > 0:
        bracket[LOW] = length
        bracket[LOW_SLOPE] = slope
    else:
        bracket[FORMER] = bracket[HIGH]
        bracket[FORMER_SLOPE] = bracket[HIGH_SLOPE]
        bracket[HIGH] = length
        bracket[HIGH_SLOPE] = slope
    low = bracket[LOW]
    high = bracket[HIGH]
    low_slope = bracket[LOW_SLOPE]
    high_slope = bracket[HIGH_SLOPE]
    if attempt % 2:  # secants alone crawl along a slope with a sharp corner
        return (low + high) / 2
    if bracket[FORMER_SLOPE] < high_slope:  # exact, if the top lies on the high end's piece
        beyond = high - high_slope * (bracket[FORMER] - high) / (bracket[FORMER_SLOPE] - high_slope)
        if beyond > low:
            return beyond
    return low + (high - low) * low_slope / (low_slope - high_slope)


def ascend(gradient: Callable[[float], Array], step: Array, first: Array) -> Array:
    """Try lengths of `step` up to 1, ending near the top, and return the gradient there."""
    rise = float(np.vdot(first, step))
    bracket = np.empty(FORMER_SLOPE + 1)
    length = 1.0
    for attempt in range(ATTEMPTS):
        found = gradient(length)
        slope = float(np.vdot(found, step))
        length = next_length(bracket, attempt, length, slope, rise)
        if not length:
            break
    return found
