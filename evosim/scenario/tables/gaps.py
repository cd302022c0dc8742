"""Filling the periods that a series lacks. Arrays run over (known times, series)."""

import numpy as np

from evosim.scenario.tables.grid import Indices, Mask
from evosim.vi.problem import Array

REMEDIES = {
    "error": "Add it, or choose `gaps: hold` or `gaps: interpolate`.",
    "hold": "There is no earlier value to hold; add one.",
    "interpolate": "Interpolation needs a finite value on each side; add one, or hold.",
}


def _neighbours(present: Mask) -> tuple[Indices, Indices]:
    """The nearest times with a value, at or before each time and at or after it."""
    steps = np.arange(len(present))[:, None]
    last = len(present) - 1
    before = np.maximum.accumulate(np.where(present, steps, 0))
    after = np.minimum.accumulate(np.where(present, steps, last)[::-1])[::-1]
    return before, after


def needed(present: Mask, run: Indices, how: str) -> Mask:
    """The entries that the periods `run` depend on: their own, and those that anchor a gap."""
    result = np.zeros(present.shape, bool)
    result[run] = True
    if len(run) < len(present):
        before, after = _neighbours(present)
        np.put_along_axis(result, before[run], True, 0)
        if how == "interpolate":
            np.put_along_axis(result, after[run], True, 0)
    return result


def filled(grid: Array, known: Array, how: str) -> Array:
    if how == "error":
        return grid
    before, after = _neighbours(~np.isnan(grid))
    held = np.take_along_axis(grid, before, 0)
    if how == "hold":
        return held
    following = np.take_along_axis(grid, after, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = (known[:, None] - known[before]) / (known[after] - known[before])
        return np.where(held == following, held, held + share * (following - held))
