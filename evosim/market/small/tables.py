"""All that the kernels read and write, as a few tables with a row for each quantity.

Outputs are numbered firm by firm. Limits are the firms' constraints, and then the shared caps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

# Rows of `outputs`. Those up to X are given, and those from X to TAXES are results.
PER_UNIT, SCALE, COST_ELASTICITY, UP, DOWN, FLOOR, CAPACITY, PREVIOUS, TAX, TAX_RATE = range(10)
X, CHANGE, RENT, RECEIVED, TAXES = range(10, 15)
RISING, SOLD, NET = range(15, 18)  # c' - b; its seller's total; f with the limits' charges
CURVATURE, BY_TOTAL, BY_SELLER = range(18, 21)  # the three parts of ∇f
# A FREE output lies between LOW and HIGH. Of a pinned one, the SUBGRADIENT does.
FREE, LOW, HIGH, SUBGRADIENT, PUSH, MOVE = range(21, 27)

# Of `markets`: four are given.
ELASTICITY, QUANTITY, REFERENCE, LINEAR, PRICE, SLOPE, BEND, SIZE, YARDSTICK = range(9)

# Of `firms`.
CONDUCT, OWNER, PROFIT = range(3)

# Of `limits`. An ACTIVE limit may have a CHARGE, and any other may have SLACK; one of them STEPs.
LIMIT, CHARGE, LEAST, USAGE, TERMS, ACTIVE, SLACK, GAP, STEP = range(9)

# Of `labels`. An output's SELLER is its owner's first output of that commodity.
FIRM, COMMODITY, SELLER, UNKNOWN, PIVOT = range(5)


class Tables(NamedTuple):
    outputs: Array
    markets: Array
    firms: Array
    limits: Array
    use: Array  # (limits, outputs)
    system: Array  # room for the Newton step's equations, and two rows and columns more
    labels: NDArray[np.intp]

    @classmethod
    def sized(cls, firms: int, commodities: int, limits: int) -> "Tables":
        outputs = firms * commodities
        labels = np.zeros((PIVOT + 1, size := outputs + limits), np.intp)
        labels[:SELLER, :outputs] = np.divmod(np.arange(outputs), commodities)
        shapes = (MOVE + 1, outputs), (YARDSTICK + 1, commodities), (PROFIT + 1, firms)
        o, m, f = map(np.zeros, shapes)
        rows = np.zeros((STEP + 1, limits))
        use = np.zeros((limits, outputs))
        return cls(o, m, f, rows, use, np.zeros((size + 2, size + 2)), labels)
