"""The slope of an equilibrium as its period's data move along a line.

Which kinks, bounds and limits go on holding depends on the direction. So each side is solved at
three short steps, each a Newton step or two, and the slope is that of the cubic through them. The
steps shrink until no kink lies between them. This needs to know nothing of the market's parts.
"""

from collections.abc import Callable, Mapping

import numpy as np

from evosim.vi.problem import Array

FIRST_STEP = 1e-4  # of the parameter's span, and about the most that it may move any result
SHRINKS = 2
NOISE = 2e-11  # in a result, over its size

Results = Mapping[str, Array]


def slopes(at: Callable[[float], Results | None], span: float, sizes: Results) -> Results:
    """The slopes at 0, on the side of `span`; NaN where a result jumps, or `at` gives None.

    `at(h)` has the results with the parameter raised by h, and `sizes` their usual sizes.
    """
    size = np.concatenate([each.ravel() for each in sizes.values()])

    def flat(step: float) -> Array | None:
        found = at(step)
        return found and np.concatenate([found[name].ravel() for name in sizes]) / size  # type: ignore[return-value]

    here = flat(0.0)
    found = np.full(size.size, np.nan)
    step = FIRST_STEP * span
    shrinks = SHRINKS
    while here is not None and abs(step) > 1e-13 * abs(span):
        points = [here]
        while len(points) < 4 and (point := flat(len(points) * step)) is not None:
            points.append(point)
        if len(points) < 4:
            step /= 100
            continue
        first, second, third = (np.diff(points, order, axis=0) for order in (1, 2, 3))
        if (moved := np.nanmax(np.abs(first[1:]).min(axis=0))) > 10 * FIRST_STEP:
            step *= FIRST_STEP / moved
            continue
        smooth = np.abs(third[0]) <= 1e-6 * moved + NOISE
        smooth &= np.abs(second[0]) <= 1e-2 * moved + NOISE
        slope = np.where(smooth, first[0] - second[0] / 2 + third[0] / 3, np.nan)
        if not shrinks:  # a kink this near counts as being here
            steady = np.abs(first[0]) <= 3 * np.abs(first[1]) + 1e-6
            slope = np.where(~smooth & steady, first[1], slope)
        found = np.where(np.isnan(found), slope / step, found)
        if not (shrinks and np.isnan(found[~np.isnan(here)]).any()):
            break
        step = step / 50
        shrinks = shrinks - 1
    parts = np.split(found * size, np.cumsum([each.size for each in sizes.values()])[:-1])
    return {name: part.reshape(sizes[name].shape) for name, part in zip(sizes, parts, strict=True)}
