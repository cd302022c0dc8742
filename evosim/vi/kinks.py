"""When a variable counts as on a kink or a bound, for the purpose of finding least multipliers.

A solution is inexact, and so is a kink that was an earlier solution. A variable that is a rounding
error off its kink would seem free to move, and would fix a multiplier that really has a range.
"""

from typing import Any

import numpy as np

from evosim.jit import elementwise

SHARE_OF_VALUE = 1e-8
SHARE_OF_ROW = 1e-9  # of the size of a row's terms: a change too small for a solver to resolve


@elementwise
def kink_tolerance(value: Any, row_scale: Any, share_of_row: float) -> Any:
    """How far from a kink or a bound a variable still counts as on it.

    The distance must be negligible either beside the variable's own `value`, or to every row that
    it is in. `row_scale` is the shortest move that changes one of those rows by the size of its
    terms. `share_of_row` is how exactly rows are met, which is SHARE_OF_ROW unless it is known.
    """
    return np.maximum(SHARE_OF_VALUE * np.abs(value), share_of_row * row_scale)
