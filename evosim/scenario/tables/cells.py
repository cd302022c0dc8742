"""Labelled numbers, from a table or a pandas or xarray object, placed on a scenario's axes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evosim.errors import ScenarioError, listing
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import Parameter
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.time.placement import Fit, place
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array

SHOWN = 12  # faults of one kind in one table


@dataclass
class Cells:
    """One number for each cell, NaN where it is missing.

    `labels[dim]` holds that dimension's distinct labels, and each cell's index into them.
    `place` says where a cell was written.
    """

    labels: dict[str, tuple[Sequence[Any], NDArray[np.intp]]]
    values: Array
    place: Callable[[int], str]
    origin: str
    gaps: str = "error"
    others: str = "error"
    dates: str | None = None
    absent: float | None = None  # for a name that has no row at all


def arrange(cells: Cells, parameter: Parameter, axes: Mapping[str, Axis]) -> Array:
    """An array over (time, *own dims): length 1 where the cells do not vary, NaN if absent."""
    dims, time = ("time", *parameter.own_dims), axes["time"]
    assert isinstance(time, Timeline)
    faults = [
        f"{cells.origin} varies by {dim}, but this parameter cannot. Remove that dimension."
        for dim, (labels, _) in cells.labels.items()
        if dim not in dims and len(labels) > 1
    ]
    outside = np.flatnonzero(~parameter.range.holds(cells.values) & ~np.isnan(cells.values))
    positions, shape = [], []
    known = np.empty(0)
    for dim in dims:
        if dim not in cells.labels:
            positions.append(np.zeros(cells.values.size, np.intp))
            shape.append(1)
            continue
        codes = cells.labels[dim][1]
        if dim == "time":
            found, known = _times(cells, time, faults)
        else:
            found = _names(cells, axes[dim], faults)
        positions.append(found[codes])
        shape.append(known.size if dim == "time" else len(axes[dim]))
    used = np.all([position >= 0 for position in positions], axis=0)
    faults += [
        f"{cells.place(k)}: {cells.values[k]:g} must be {parameter.range.wording}. Correct it."
        for k in outside[used[outside]][:SHOWN]
    ]

    grid = np.full(Limit.ENTRIES.enforce(prod(shape)), np.nan)
    slots = np.ravel_multi_index([position[used] for position in positions], shape)
    source = np.flatnonzero(used)
    present = ~np.isnan(cells.values[source])
    grid[slots[present]] = cells.values[source[present]]
    for k in np.flatnonzero(present & (grid[slots] != cells.values[source]))[:SHOWN]:
        mine, other = source[k], source[present & (slots == slots[k])][-1]
        faults.append(
            f"{cells.place(mine)} gives {cells.values[mine]:.15g} and {cells.place(other)} gives "
            f"{cells.values[other]:.15g} for the same entry. Keep one, or say which column tells "
            "them apart with `firm:`, `commodity:` or `time:`."
        )
    mentioned = np.zeros(shape[1:], bool)
    mentioned.flat[slots % mentioned.size] = True
    grid = grid.reshape(shape)
    timed = "time" in cells.labels
    if not (timed and cells.gaps != "error"):
        remedy = "`missing: 0`" + (
            ", `gaps: hold` or `gaps: interpolate`" if timed else " or `missing: default`"
        )
        faults += [
            f"{cells.place(source[k])}: no value. Fill it in, or say what that means with {remedy}."
            for k in np.flatnonzero(np.isnan(grid.flat[slots]))[:SHOWN]
        ]
    if timed and not faults:
        grid = _series(grid, known, mentioned, cells, [axes[dim] for dim in dims], faults)
    if cells.absent is not None:
        grid[:, ~mentioned] = cells.absent
    elif cells.others == "ignore":  # a misspelt name would otherwise take the default unseen
        for k, dim in enumerate(dims[1:]):
            lacking = ~np.moveaxis(mentioned, k, 0).reshape(mentioned.shape[k], -1).any(axis=1)
            if dim in cells.labels and lacking.any():
                names = listing(axes[dim].labels[j] for j in np.flatnonzero(lacking).tolist())
                faults.append(f"{cells.origin} has no row for {names}. Add one, or set `missing`.")
    if not (faults or used.any()):
        faults.append(f"{cells.origin} has no value for this scenario. Check its labels.")
    if faults:
        raise ScenarioError(*faults)
    return grid


def _names(cells: Cells, axis: Axis, faults: list[str]) -> NDArray[np.intp]:
    labels, codes = cells.labels[axis.dim]
    found = np.array([-1 if (k := axis.find(label)) is None else k for label in labels], np.intp)
    if cells.others == "error":
        faults += [
            f"{cells.place(int(np.argmax(codes == code)))}: {axis.unknown(labels[code])} "
            "To skip such rows, add `others: ignore`."
            for code in np.flatnonzero(found < 0)[:SHOWN].tolist()
        ]
    return found


def _times(cells: Cells, time: Timeline, faults: list[str]) -> tuple[NDArray[np.intp], Array]:
    """Return each label's index among the times to keep, and those times as ordinals."""
    labels, codes = cells.labels["time"]
    if time.unit is None:
        return _names(cells, time, faults), np.arange(len(time), dtype=float)
    try:
        placed = place(labels, time, cells.dates)
    except ScenarioError as error:
        raise ScenarioError(f"{cells.origin}: {error}") from None
    unfit = np.isin(placed.fit, (Fit.UNREAD, Fit.SKIPPED))
    unfit |= (placed.fit == Fit.COARSER) & (
        (time.unit != "date") | (placed.end - placed.start > 90_000)
    )
    ordinals = np.where(unfit, np.nan, placed.position)
    kinds = {"year": "years or numbers"}.get(time.unit, f"{time.unit}s")
    unread = np.flatnonzero(unfit).tolist()
    unread = unread if cells.others == "error" else []
    faults += [
        f"{cells.place(int(np.argmax(codes == code)))}: '{labels[code]}' names no single period. "
        f"The scenario's are {kinds}, such as {time.labels[0]}; write it like that."
        for code in unread[:SHOWN]
    ]
    known = np.asarray(time.ordinals, float)
    if cells.gaps != "error":  # periods outside the run can still anchor a gap
        known = np.union1d(known, ordinals[~np.isnan(ordinals)])
    found = np.minimum(np.searchsorted(known, ordinals), known.size - 1)
    return np.where(known[found] == ordinals, found, -1), known


def _series(
    grid: Array,
    known: Array,
    mentioned: NDArray[np.bool_],
    cells: Cells,
    axes: list[Any],
    faults: list[str],
) -> Array:
    """Fill gaps as asked, keep the scenario's periods, and report the gaps that remain."""
    time = axes[0]
    if cells.gaps != "error":
        steps = np.arange(len(grid)).reshape(-1, *[1] * (grid.ndim - 1))
        before = np.maximum.accumulate(np.where(np.isnan(grid), 0, steps))
        after = np.minimum.accumulate(np.where(np.isnan(grid), len(grid) - 1, steps)[::-1])[::-1]
        filled, following = (np.take_along_axis(grid, k, 0) for k in (before, after))
        if cells.gaps == "interpolate":
            with np.errstate(invalid="ignore"):
                share = (known[steps] - known[before]) / (known[after] - known[before])
                filled = np.where(
                    filled == following, filled, filled + share * (following - filled)
                )
        grid = filled[np.searchsorted(known, time.ordinals)] if time.unit else filled
    remedy = {
        "error": "Add it, or choose `gaps: hold` or `gaps: interpolate`.",
        "hold": "There is no earlier value to hold; add one.",
        "interpolate": "Interpolation needs a finite value on each side; add one, or hold.",
    }[cells.gaps]
    holes = np.isnan(grid) & (mentioned if mentioned.any() else True)
    for entry in np.argwhere(holes.any(axis=0))[:SHOWN]:
        periods = np.flatnonzero(holes[:, *entry])
        names = [a.labels[k] for a, k in zip(axes[1:], entry, strict=True) if a.dim in cells.labels]
        more = f" and {periods.size - 1:,} more periods" if periods.size > 1 else ""
        whose = f" for {', '.join(names)}" if names else ""
        faults.append(
            f"{cells.origin} has a gap{whose} in {time.labels[periods[0]]}{more}. {remedy}"
        )
    return grid
