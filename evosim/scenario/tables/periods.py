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
        if (twice := np.flatnonzero(placed.repeated[codes])).size:
            later = place(labels, time, order, second=True)
    except ScenarioError as error:
        raise ScenarioError(f"{origin}: {error}") from None
    if twice.size:
        keys = combined(twice.size, codes[twice], *(each[twice] for each in series))
        second = np.ones(twice.size, bool)
        steps = np.sign(np.diff(placed.start[codes]))
        rising = (steps > 0).sum()
        falling = (steps < 0).sum()
        if rising >= falling:
            second[np.unique(keys, return_index=True)[1]] = False
        else:
            second[twice.size - 1 - np.unique(keys[::-1], return_index=True)[1]] = False
        matters = second & (placed.first != later.first)[codes[twice]]
        starts = placed.start[codes]
        starts[twice[second]] = later.start[codes[twice[second]]]
        if matters.any() and not _rising(starts if rising >= falling else -starts, series):
            raise ScenarioError(
                f"{origin}: '{labels[codes[twice[matters][0]]]}' comes twice as the clocks go "
                "back, and the order of the rows does not tell which is which. Add their offsets, "
                "or choose one series with `where`."
            )
        codes = codes.copy()
        codes[twice[second]] += len(labels)
        labels = [*labels, *labels]
        placed = Placement._make(np.concatenate(pair) for pair in zip(placed, later, strict=True))
    if time.unit == "date":  # a day stands for its first hour, and `gaps` for the others
        day = (placed.fit == Fit.COARSER) & (placed.end - placed.start <= DAY + HOUR)
        placed.fit[day], placed.position[day] = Fit.EXACT, time.stamps[placed.first[day]]
    return Coded(labels, codes), placed


def _rising(starts: np.ndarray, series: list[Indices]) -> bool:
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
