"""All that the kernels read and write, as a few tables with a row for each quantity.

Outputs are numbered firm by firm. Limits are the firms' constraints, and then the shared caps.
The kernels index outputs by v and w, firms by i, commodities by j and limits by k.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

# Rows of `outputs`. Those up to X are given: the `Market`'s arrays, the taxes and a guess.
PER_UNIT, SCALE, COST_ELASTICITY, UP, DOWN, FLOOR, CAPACITY, PREVIOUS, TAX, TAX_RATE = range(10)
# Results: the output, its cost of change, its capacity's price, its price net of tax, its taxes.
X, CHANGE, RENT, RECEIVED, TAXES = range(10, 15)
# c' - b; its seller's total; and f with the limits' charges, which is the net marginal loss.
RISING, SOLD, NET = range(15, 18)
# ∇f: the slopes of NET in the output itself, in its market's total and in its seller's total.
CURVATURE, BY_TOTAL, BY_SELLER = range(18, 21)
# A FREE output lies between LOW and HIGH. Of one pinned to a kink or a bound, the SUBGRADIENT does.
# PUSH is the marginal profit left over, and MOVE the step in whichever of the two can move.
FREE, LOW, HIGH, SUBGRADIENT, PUSH, MOVE = range(21, 27)

# Rows of `markets`. Four are given: demand passes through QUANTITY at the REFERENCE price.
ELASTICITY, QUANTITY, REFERENCE, LINEAR = range(4)
# π, -π' and π''; then the quantity and the price against which errors are measured.
PRICE, SLOPE, BEND, SIZE, YARDSTICK = range(4, 9)

# Rows of `firms`.
CONDUCT, OWNER, PROFIT = range(3)

# Rows of `limits`: the limit, its multiplier, the least multiplier that supports the outputs, how
# much of the limit they use, and the sum of the sizes of its terms.
LIMIT, CHARGE, LEAST, USAGE, TERMS = range(5)
# An ACTIVE limit may have a CHARGE, and any other may have SLACK. STEP is the step in that one, and
# GAP is by how much USAGE and SLACK fall short of the LIMIT.
ACTIVE, SLACK, GAP, STEP = range(5, 9)

# Rows of `labels`. An output's SELLER is its owner's first output of that commodity. For each
# equation of a step, UNKNOWN is its limit or output, and PIVOT the column that it eliminates.
FIRM, COMMODITY, SELLER, UNKNOWN, PIVOT = range(5)


class Tables(NamedTuple):
    """For n firms, m commodities and k limits."""

    outputs: Array  # (rows, nm)
    markets: Array  # (rows, m)
    firms: Array  # (rows, n)
    limits: Array  # (rows, k)
    use: Array  # (k, nm)
    system: Array  # (nm + k + 2, nm + k + 2) a step's equations, and two spare rows and columns
    labels: NDArray[np.intp]  # (rows, nm + k)

    @classmethod
    def sized(cls, firms: int, commodities: int, limits: int) -> "Tables":
        outputs = firms * commodities
        unknowns = outputs + limits
        labels = np.zeros((PIVOT + 1, unknowns), np.intp)
        labels[FIRM, :outputs] = np.arange(outputs) // commodities
        labels[COMMODITY, :outputs] = np.arange(outputs) % commodities
        return cls(
            outputs=np.zeros((MOVE + 1, outputs)),
            markets=np.zeros((YARDSTICK + 1, commodities)),
            firms=np.zeros((PROFIT + 1, firms)),
            limits=np.zeros((STEP + 1, limits)),
            use=np.zeros((limits, outputs)),
            system=np.zeros((unknowns + 2, unknowns + 2)),
            labels=labels,
        )
