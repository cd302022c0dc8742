"""The values that a parameter may take."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    """`wording` completes "it must be ...". NaN is in no range."""

    wording: str
    holds: Callable[[Any], Any]

    def admits(self, values: np.ndarray) -> bool:
        return np.count_nonzero(self.holds(values)) == values.size


FINITE = Range("a finite number", np.isfinite)
POSITIVE = Range("above 0 and finite", lambda v: (v > 0) & (v < math.inf))
NOT_NEGATIVE = Range("0 or more, and finite", lambda v: (v >= 0) & (v < math.inf))
POSITIVE_OR_INF = Range("above 0 (or .inf)", lambda v: v > 0)
UPPER = Range("a number or .inf", lambda v: v > -math.inf)
SHARE = Range("from 0 to 1", lambda v: (v >= 0) & (v <= 1))
RATE = Range("finite and below 1 (write 20% or 0.2)", lambda v: (v < 1) & (v > -math.inf))
NAME = Range("a name", np.isfinite)
LOSS = Range("0 or more, and below 1 (write 2% or 0.02)", lambda v: (v >= 0) & (v < 1))
ROOM = Range("0 or more (or .inf)", lambda v: v >= 0)
WHOLE = Range("a whole number, 0 or more", lambda v: (v >= 0) & (v < math.inf) & (v == np.floor(v)))
PERIODS = Range("a whole number of periods, or `all`", lambda v: (v >= 1) & (v == np.floor(v)))
YIELD = Range("above 0, and at most 1", lambda v: (v > 0) & (v <= 1))
INTEREST = Range("finite and above -1 (write 5% or 0.05)", lambda v: (v > -1) & (v < math.inf))
SWITCH = Range("true or false", lambda v: (v == 0) | (v == 1))
LOWER = Range("a number or -.inf", lambda v: v < math.inf)
