"""The simplex method from any feasible point, for one small linear program after another.

Every variable has a value and two bounds. The `dependent` ones are linear in the `independent`
ones, with slopes in `tableau`. An independent variable need not rest on a bound.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from evosim.jit import helper, small
from evosim.vi.problem import Array

CANCELLED = 1e-10  # a difference this small, relative to its terms, is 0 whatever their units
NONE = -1  # in place of a row or a column


class Program(NamedTuple):
    tableau: Array  # at least (independent, dependent): a column is contiguous
    dependent: NDArray  # the variable of each row
    independent: NDArray  # the variable of each column
    value: Array  # by variable, as are the two bounds
    low: Array
    high: Array


@helper
def _exchange(program: Program, row: int, column: int) -> None:
    """Pivot: the row's variable becomes independent, and the column's dependent."""
    tableau = program.tableau
    size = program.dependent.size
    slopes = tableau[column, :size]
    pivot = tableau[column, row]
    for c in range(program.independent.size):
        other = tableau[c, :size]
        share = tableau[c, row] / pivot
        if c != column and share != 0:
            for r in range(size):
                new = other[r] - share * slopes[r]
                other[r] = new if abs(new) > CANCELLED * abs(other[r]) else 0.0
            other[row] = -share
    slopes[row] = 1.0
    inverse = 1 / pivot
    for r in range(size):
        slopes[r] *= inverse
    leaving = program.dependent[row]
    program.dependent[row] = program.independent[column]
    program.independent[column] = leaving


@small
def _entering(program: Program, variable: int, sense: float, bland: bool) -> tuple[int, float]:
    """The column whose move takes `variable` the way of `sense`, or NONE, and at what rate."""
    tableau, dependent, independent, value, low, high = program
    own_row = NONE
    for r in range(dependent.size):
        own_row = r if dependent[r] == variable else own_row
    column = NONE
    rate = 0.0
    best = -math.inf
    for c in range(independent.size):
        v = independent[c]
        slope = tableau[c, own_row] if own_row != NONE else 1.0 * (v == variable)
        gain = sense * slope
        priority = -1.0 * v if bland else abs(gain)
        if gain != 0 and priority > best and value[v] != (high[v] if gain > 0 else low[v]):
            column = c
            rate = gain
            best = priority
    return column, rate


@helper
def distance_left(program: Program, variable: int, sense: float, goal: float) -> float:
    """Raise (`sense` 1) or lower (-1) a variable towards `goal`; return how far short it stays.

    NaN if the search does not end.
    """
    tableau, dependent, independent, value, low, high = program
    patience = 20 + 2 * value.size
    for step in range(1000 * patience):
        left = sense * (goal - value[variable])
        if left <= 0:
            return 0.0
        # The steepest edge and the largest pivot are quick, but only Bland's rule cannot cycle.
        bland = step > patience
        column, rate = _entering(program, variable, sense, bland)
        if column == NONE:
            return left

        # The ratio test: the move ends at the goal, or where some variable is `stopped` by a bound.
        moved = independent[column]
        way = math.copysign(1.0, rate)
        stopped = variable
        stop = goal
        length = left / abs(rate)
        row = NONE
        bound = high[moved] if way > 0 else low[moved]
        if way * (bound - value[moved]) < length:
            stopped = moved
            stop = bound
            length = way * (bound - value[moved])
        best = math.inf
        for r in range(dependent.size):
            slope = way * tableau[column, r]
            if slope != 0:
                v = dependent[r]
                bound = high[v] if slope > 0 else low[v]
                priority = -1.0 * v if bland else abs(slope)
                room = (bound - value[v]) / slope
                if room < length or (room == length and priority > best):
                    stopped = v
                    stop = bound
                    length = room
                    row = r
                    best = priority

        value[moved] += way * length
        for r in range(dependent.size):
            v = dependent[r]
            value[v] = min(max(value[v] + way * length * tableau[column, r], low[v]), high[v])
        value[stopped] = stop
        if row != NONE:
            _exchange(program, int(row), int(column))  # or numba also compiles it for NONE
    return math.nan
