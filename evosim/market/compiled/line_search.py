"""Line searches on a concave dual, by its slope: its values are lost to rounding much sooner."""

from collections.abc import Callable

import numpy as np

from evosim.jit import kernel
from evosim.vi.problem import Array

ATTEMPTS = 80
BRACKET = 6  # numbers: (length, slope) at the low end, the high end, and the high end before that


@kernel
def next_length(bracket: Array, attempt: int, length: float, slope: float, rise: float) -> float:
    """Given the slope at `length`, where to look next; 0 if that is near enough to the top.

    The slope is `rise` at 0, and the first attempt is the longest step allowed.
    """
    if not slope < -1e-3 * rise and (attempt == 0 or not slope > 0.3 * rise):
        return 0.0
    if attempt == 0:
        bracket[0] = 0.0
        bracket[1] = rise
        bracket[2] = length
        bracket[3] = slope
    if slope > 0:
        bracket[0] = length
        bracket[1] = slope
    else:
        bracket[2], bracket[3], bracket[4], bracket[5] = length, slope, bracket[2], bracket[3]
    low = bracket[0]
    high = bracket[2]
    if attempt % 2:  # secants alone crawl along a slope with a sharp corner
        return (low + high) / 2
    if bracket[5] < bracket[3]:  # exact, if the top lies on the high end's piece
        beyond = high - bracket[3] * (bracket[4] - high) / (bracket[5] - bracket[3])
        if beyond > low:
            return beyond
    return low + (high - low) * bracket[1] / (bracket[1] - bracket[3])


def ascend(gradient: Callable[[float], Array], step: Array, first: Array) -> Array:
    """Try lengths of `step` up to 1, ending near the top, and return the gradient there."""
    rise = float(np.vdot(first, step))
    bracket = np.empty(BRACKET)
    length = 1.0
    for attempt in range(ATTEMPTS):
        found = gradient(length)
        if not (length := next_length(bracket, attempt, length, float(np.vdot(found, step)), rise)):
            break
    return found
