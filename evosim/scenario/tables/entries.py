"""One number for each entry, from the cells that give it."""

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.ranges import Range
from evosim.scenario import notices
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.grid import Indices
from evosim.vi.problem import Array

SHOWN = 12  # faults of one kind in one table


def entries(cells: Cells, used: Indices, slots: Indices, size: int, allowed: Range) -> Array:
    """The `used` cells go to `slots` in an array of `size`, which is NaN elsewhere."""
    grid = np.full(size, np.nan)
    if cells.spec.aggregate and used.size:
        used, slots, values = _aggregated(cells, used, slots)
        grid[slots] = values
    else:
        values = cells.values[used]
        grid[slots] = values
        clashes = np.flatnonzero(grid[slots] != values)  # a later cell wrote another value there
        if clashes.size:
            first = clashes[0]
            raise ScenarioError(_clash(cells, used[first], used[slots == slots[first]][-1]))
    outside = np.flatnonzero(~allowed.holds(values))[:SHOWN]
    if outside.size:
        kind = f"the {cells.spec.aggregate} " if cells.spec.aggregate in ("mean", "sum") else ""
        raise ScenarioError(
            *(
                f"{cells.place(used[k])}: {kind}{values[k]:g} must be {allowed.wording}. "
                "Correct it."
                for k in outside
            )
        )
    return grid


def _clash(cells: Cells, one: int, other: int) -> str:
    remedy = cells.contrast(one, other) if cells.contrast else None
    remedy = f"{remedy or 'Keep one'}, or combine them with `aggregate`."
    if cells.placed:
        codes = cells.labels["time"][1][[one, other]]
        if np.ptp(cells.placed.start[codes]):
            remedy = (
                "They are different times in one period: add `aggregate: mean`, or else `sum`, "
                "`first` or `last`."
            )
    return (
        f"{cells.place(one)} gives {cells.values[one]:.15g} and {cells.place(other)} gives "
        f"{cells.values[other]:.15g} for the same entry. "
        + (remedy if cells.spec.table else "Keep one, or aggregate them first.")
    )


def _aggregated(cells: Cells, used: Indices, slots: Indices) -> tuple[Indices, Indices, Array]:
    """Each entry's first cell, its slot and its value. First and last are by time, not by row."""
    starts = np.zeros(used.size)
    ends = np.zeros(used.size)
    if cells.placed:
        codes = cells.labels["time"][1][used]
        starts = cells.placed.start[codes]
        ends = cells.placed.end[codes]
    order = np.lexsort((-ends, starts, slots))
    used = used[order]
    slots = slots[order]
    starts = starts[order]
    ends = ends[order]
    same = np.diff(slots) == 0
    nested = same & (starts[1:] < ends[:-1] - 1e-9) & ((np.diff(starts) > 0) | (np.diff(ends) < 0))
    if nested.any():
        k = nested.argmax()
        raise ScenarioError(
            f"the period of {cells.place(used[k])} includes that of {cells.place(used[k + 1])}, so "
            "`aggregate` would count it twice. Leave one kind out, with `where` or `skip`."
        )
    firsts = np.flatnonzero(np.append(True, ~same))
    counts = np.diff(firsts, append=used.size)
    values = cells.values[used]
    how = cells.spec.aggregate
    if how == "first":
        return used[firsts], slots[firsts], values[firsts]
    if how == "last":
        return used[firsts], slots[firsts], values[firsts + counts - 1]
    if how == "sum" and cells.placed:
        times = np.add.reduceat(np.append(True, ~same | (np.diff(starts) > 0)), firsts, dtype=int)
        # Months differ in their days, but every year has four quarters and twelve months.
        enough = times.max() if times.max() in (4, 12) else 0.8 * times.max()
        if times.min() < enough:
            notices.say(
                f"the sum from {cells.place(used[firsts[times.argmin()]])} has values for "
                f"{times.min()} times, where others have {times.max()}. Is that period complete?"
            )
    totals = np.add.reduceat(values, firsts)
    return used[firsts], slots[firsts], totals / counts if how == "mean" else totals
