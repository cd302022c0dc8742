"""A table's labels of time, placed on a run's periods."""

import re

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.tables.grid import Coded, Indices, combined
from evosim.scenario.time.moments import DAY, HOUR
from evosim.scenario.time.placement import Fit, Placement, place
from evosim.scenario.time.timeline import Timeline

OUTSIDE = (Fit.BEFORE, Fit.AFTER, Fit.BETWEEN)
UNPLACED = (Fit.UNREAD, Fit.SKIPPED, Fit.COARSER)


def locate(
    column: Coded, series: list[Indices], time: Timeline, order: str | None, origin: str
) -> tuple[Coded, Placement]:
    """Place the labels. The second pass of an hour that comes twice becomes a label of its own.

    `series` are the codes of the other dimensions.
    """
    labels, codes = column
    try:
        placed = place(labels, time, order)
        has_repeats = placed.repeated[codes].any()
        later = place(labels, time, order, second=True) if has_repeats else None
    except ScenarioError as error:
        raise ScenarioError(f"{origin}: {error}") from None
    if later is not None:
        codes = codes.copy()
        codes[_second_passes(column, series, placed, later, origin)] += len(labels)
        labels = [*labels, *labels]
        placed = Placement._make(np.concatenate(pair) for pair in zip(placed, later, strict=True))
    if time.unit == "date":  # a day stands for its first hour, and `gaps` for the others
        day = (placed.fit == Fit.COARSER) & (placed.end - placed.start <= DAY + HOUR)
        placed.fit[day] = Fit.EXACT
        placed.position[day] = time.stamps[placed.first[day]]
    return Coded(labels, codes), placed


def _second_passes(
    column: Coded, series: list[Indices], earlier: Placement, later: Placement, origin: str
) -> Indices:
    """The rows that stand for the second pass of an hour, going by their order in each series."""
    labels, codes = column
    starts = earlier.start[codes]
    steps = np.sign(np.diff(starts))
    runs_forwards = (steps > 0).sum() >= (steps < 0).sum()
    repeated = np.flatnonzero(earlier.repeated[codes])
    in_time = repeated if runs_forwards else repeated[::-1]
    keys = combined(in_time.size, codes[in_time], *(each[in_time] for each in series))
    first_passes = in_time[np.unique(keys, return_index=True)[1]]
    second_passes = np.setdiff1d(repeated, first_passes)

    starts[second_passes] = later.start[codes[second_passes]]
    in_other_period = second_passes[(earlier.first != later.first)[codes[second_passes]]]
    if in_other_period.size and not _rising(starts if runs_forwards else -starts, series):
        raise ScenarioError(
            f"{origin}: '{labels[codes[in_other_period[0]]]}' comes twice as the clocks go "
            "back, and the order of the rows does not tell which is which. Add their offsets, "
            "or choose one series with `where`."
        )
    return second_passes


def _rising(starts: np.ndarray, series: list[Indices]) -> bool:
    """Whether time never goes back within a series."""
    chosen = ~np.isnan(starts)
    keys = combined(int(chosen.sum()), *(each[chosen] for each in series))
    order = np.argsort(keys, kind="stable")
    steps = np.diff(starts[chosen][order])[np.diff(keys[order]) == 0]
    return bool((steps >= 0).all())


def seems_outside(label: object, time: Timeline) -> bool:
    """Whether a label that names no period at least mentions only days or years outside the run."""
    if not time.unit:
        return False
    for hints in (str(label).split()[:1], re.findall(r"(?<!\d)\d{4}(?!\d)", str(label))):
        try:
            fits = place(hints, time).fit
        except ScenarioError:
            continue
        if hints and np.isin(fits, OUTSIDE).all():
            return True
    return False
