"""The simplex method on a dense table, for programs too small to be worth a call to HiGHS."""

import numpy as np

from evosim.jit import kernel, small
from evosim.vi.problem import Array

NO_GAIN = 1e-11  # for a cost and rows whose largest entries are about 1
NO_PIVOT = 1e-9
LOW, HIGH = range(2)  # the columns of `bounds`
NONE = -1  # in place of a row or a column


def minimiser(cost: Array, matrix: Array, bounds: Array) -> Array | None:
    """The x at which cost·x is least, searched for from a feasible x = 0.

    `cost` is (k,) and `matrix` is (r, k). `bounds` is (k + r, 2): finite ones on x, and then those
    on matrix·x. The answer is None unless it, and multipliers that prove it least, pass a check.
    """
    size = cost.size
    table = np.vstack([matrix, cost])
    value = np.zeros(len(bounds))
    names = np.arange(len(bounds))
    _descend(table, names, bounds, value)
    x = value[:size]
    multipliers = np.zeros(len(bounds))
    multipliers[names[:size]] = table[-1]

    reached = np.append(x, matrix @ x)
    tolerance = 1e-10 + 1e-14 * np.abs(x).max()
    above_low = reached - bounds[:, LOW]
    below_high = bounds[:, HIGH] - reached
    feasible = min(above_low.min(), below_high.min()) >= -tolerance
    should_fall = (multipliers > NO_GAIN) & (above_low > tolerance)
    should_rise = (multipliers < -NO_GAIN) & (below_high > tolerance)
    complementary = not np.any(should_fall | should_rise)
    stationary = np.abs(multipliers[:size] + multipliers[size:] @ matrix - cost).max() < NO_PIVOT
    return x if feasible and complementary and stationary else None


@kernel
def _descend(table: Array, names: np.ndarray, bounds: Array, value: Array) -> None:
    """Pivot until no move lowers the cost, which is the last row of the (r + 1, k) `table`.

    `names` are the variables of the columns, then of the rows. Among equals the least name is
    chosen, which is Bland's rule.
    """
    rows = table.shape[0] - 1
    columns = table.shape[1]
    for _ in range(20 * names.size):
        entering, way = _entering(table[rows], names, bounds, value)
        if entering == NONE:
            return

        # The ratio test: the move ends where some variable is `stopped` by a bound.
        moving = names[entering]
        stopped = moving
        leaving = NONE
        end = bounds[moving, HIGH if way > 0 else LOW]
        length = way * (end - value[moving])
        for i in range(rows):
            name = names[columns + i]
            rate = way * table[i, entering]
            if abs(rate) > NO_PIVOT:
                its_end = bounds[name, HIGH if rate > 0 else LOW]
                room = max((its_end - value[name]) / rate, 0.0)
                if room < length or (room == length and name < stopped):
                    leaving = i
                    stopped = name
                    length = room
                    end = its_end

        value[moving] += way * length
        for i in range(rows):
            value[names[columns + i]] += way * length * table[i, entering]
        value[stopped] = end
        if leaving != NONE:
            names[entering] = stopped
            names[columns + leaving] = moving
            _pivot(table, leaving, entering)


@small
def _entering(slopes: Array, names: np.ndarray, bounds: Array, value: Array) -> tuple[int, float]:
    """A column whose move lowers the cost, or NONE, and the sign of that move."""
    entering = NONE
    way = 0.0
    for j in range(slopes.size):
        name = names[j]
        slope = slopes[j]
        room = bounds[name, HIGH] - value[name] if slope < 0 else value[name] - bounds[name, LOW]
        if abs(slope) > NO_GAIN and room > 0 and (entering == NONE or name < names[entering]):
            entering = j
            way = 1.0 if slope < 0 else -1.0
    return entering, way


@small
def _pivot(table: Array, row: int, column: int) -> None:
    """Let the variables of this row and this column trade places."""
    inverse = 1 / table[row, column]
    table[row, column] = -1.0
    for j in range(table.shape[1]):
        table[row, j] *= -inverse
    for i in range(table.shape[0]):
        share = table[i, column]
        if i != row and share != 0:
            table[i, column] = 0.0
            for j in range(table.shape[1]):
                table[i, j] += share * table[row, j]
