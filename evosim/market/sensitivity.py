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

    def scaled(step: float) -> Array | None:
        results = at(step)
        if results is None:
            return None
        return np.concatenate([results[name].ravel() for name in sizes]) / size

    here = scaled(0.0)
    found = np.full(size.size, np.nan) if here is None else _slopes(scaled, here, span)
    ends = np.cumsum([each.size for each in sizes.values()])
    parts = np.split(found * size, ends[:-1])
    return {name: part.reshape(sizes[name].shape) for name, part in zip(sizes, parts, strict=True)}


def _slopes(at: Callable[[float], Array | None], here: Array, span: float) -> Array:
    """Likewise, for results in a row that are each about 1 in size, and are `here` at 0."""
    found = np.full(here.size, np.nan)
    step = FIRST_STEP * span
    shrinks_left = SHRINKS
    while abs(step) > 1e-13 * abs(span):
        points = _four_points(at, here, step)
        if points is None:
            step /= 100
            continue
        # The first step is left out, as it may hold a jump.
        moved = np.nanmax(np.abs(np.diff(points[1:], axis=0)).min(axis=0))
        if moved > 10 * FIRST_STEP:
            step *= FIRST_STEP / moved
            continue
        slope = _slope_of_cubic(points, moved, is_last_try=not shrinks_left)
        found = np.where(np.isnan(found), slope / step, found)
        if not (shrinks_left and np.isnan(found[~np.isnan(here)]).any()):
            break
        step /= 50
        shrinks_left -= 1
    return found


def _four_points(at: Callable[[float], Array | None], here: Array, step: float) -> Array | None:
    points = [here]
    for count in (1, 2, 3):
        point = at(count * step)
        if point is None:
            return None
        points.append(point)
    return np.array(points)


def _slope_of_cubic(points: Array, moved: float, is_last_try: bool) -> Array:
    """Δ - Δ²/2 + Δ³/3 at the first point, for each step; NaN where a kink lies among them."""
    first = np.diff(points, axis=0)
    second = np.diff(first, axis=0)
    third = np.diff(second, axis=0)
    smooth = np.abs(third[0]) <= 1e-6 * moved + NOISE
    smooth &= np.abs(second[0]) <= 1e-2 * moved + NOISE
    slope = np.where(smooth, first[0] - second[0] / 2 + third[0] / 3, np.nan)
    if is_last_try:  # a kink this near counts as being here
        no_jump = np.abs(first[0]) <= 3 * np.abs(first[1]) + 1e-6
        slope = np.where(~smooth & no_jump, first[1], slope)
    return slope
