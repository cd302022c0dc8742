"""The simplex method on a dense table, for programs too small to be worth a call to HiGHS."""

import numpy as np

from evosim.jit import kernel
from evosim.vi.problem import Array

NO_GAIN = 1e-11  # for a cost and rows whose largest entries are about 1
NO_PIVOT = 1e-9


def minimiser(cost: Array, matrix: Array, bounds: Array) -> Array | None:
    """Of cost·x, from a feasible x = 0. `bounds` are on x, where finite, and then on matrix·x.

    It is None unless the answer, and multipliers that prove it least, pass a check.
    """
    table = np.vstack([matrix, cost])
    value = np.zeros(len(bounds))
    names = np.arange(len(bounds))
    _descend(table, names, bounds, value)
    x = value[: cost.size]
    slopes = np.zeros(len(bounds))
    slopes[names[: cost.size]] = table[-1]
    reached = np.append(x, matrix @ x)
    slack = 1e-10 + 1e-14 * np.abs(x).max()
    above = reached - bounds[:, 0]
    below = bounds[:, 1] - reached
    feasible = min(above.min(), below.min()) >= -slack
    held = not np.any((slopes > NO_GAIN) & (above > slack) | (slopes < -NO_GAIN) & (below > slack))
    balanced = np.abs(slopes[: cost.size] + slopes[cost.size :] @ matrix - cost).max() < NO_PIVOT
    return x if feasible and held and balanced else None


@kernel
def _descend(table: Array, names: np.ndarray, bounds: Array, value: Array) -> None:
    """`names` are those of the columns, then of the rows. The least wins any tie: Bland's rule."""
    rows = table.shape[0] - 1
    columns = table.shape[1]
    for _ in range(20 * names.size):
        entering = -1
        way = 0.0
        for j in range(columns):
            name = names[j]
            slope = table[rows, j]
            room = bounds[name, 1] - value[name] if slope < 0 else value[name] - bounds[name, 0]
            if abs(slope) > NO_GAIN and room > 0 and (entering < 0 or name < names[entering]):
                entering = j
                way = 1.0 if slope < 0 else -1.0
        if entering < 0:
            return
        stopped = moving = names[entering]
        leaving = -1
        end = bounds[moving, 1 if way > 0 else 0]
        length = way * (end - value[moving])
        for i in range(rows):
            name = names[columns + i]
            rate = way * table[i, entering]
            if abs(rate) > NO_PIVOT:
                its_end = bounds[name, 1 if rate > 0 else 0]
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
        if leaving < 0:
            continue
        names[entering] = stopped
        names[columns + leaving] = moving
        inverse = 1 / table[leaving, entering]
        table[leaving, entering] = -1.0
        for j in range(columns):
            table[leaving, j] *= -inverse
        for i in range(rows + 1):
            share = table[i, entering]
            if i != leaving and share != 0:
                table[i, entering] = 0.0
                for j in range(columns):
                    table[i, j] += share * table[leaving, j]
