"""The simplex method from any feasible point, for one small linear program after another.

Every variable has a value and two bounds. The `dependent` ones are linear in the `independent`
ones, with slopes in `tableau`. An independent variable need not rest on a bound.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from evosim.jit import helper
from evosim.vi.problem import Array

CANCELLED = 1e-10  # a difference this small, relative to its terms, is 0 whatever their units


class Program(NamedTuple):
    tableau: Array  # at least (independent, dependent): a column is contiguous
    dependent: NDArray  # the variable of each row
    independent: NDArray  # the variable of each column
    value: Array
    low: Array
    high: Array


@helper
def _exchange(program: Program, row: int, column: int) -> None:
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
        own = -1
        for r in range(dependent.size):
            own = r if dependent[r] == variable else own
        # The steepest edge and the largest pivot are quick, but only Bland's rule cannot cycle.
        bland = step > patience
        column = -1
        rate = 0.0
        best = -math.inf
        for c in range(independent.size):
            v = independent[c]
            gain = sense * (tableau[c, own] if own >= 0 else 1.0 * (v == variable))
            rank = -1.0 * v if bland else abs(gain)
            if gain != 0 and rank > best and value[v] != (high[v] if gain > 0 else low[v]):
                column = c
                rate = gain
                best = rank
        if column < 0:
            return left

        moved = independent[column]
        way = math.copysign(1.0, rate)
        stopped = variable
        stop = goal
        length = left / abs(rate)
        row = -1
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
                rank = -1.0 * v if bland else abs(slope)
                room = (bound - value[v]) / slope
                if room < length or (room == length and rank > best):
                    stopped = v
                    stop = bound
                    length = room
                    row = r
                    best = rank
        value[moved] += way * length
        for r in range(dependent.size):
            v = dependent[r]
            value[v] = min(max(value[v] + way * length * tableau[column, r], low[v]), high[v])
        value[stopped] = stop
        if row >= 0:
            _exchange(program, int(row), int(column))  # or numba also compiles it for -1
    return math.nan
