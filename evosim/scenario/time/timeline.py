"""A scenario's periods, on a calendar or as names, and finding a user's label among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.axes import Axis, named_axis
from evosim.scenario.time.dates import UNITS, Moment, read_moments


@dataclass(frozen=True)
class Timeline(Axis):
    """The periods. With a `unit` they lie on a calendar, at `ordinals`; without, they are names.

    Labels are whole numbers for years, ISO text for dates, and otherwise as typed.
    """

    unit: str | None = None
    ordinals: Sequence[int] = ()

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {ordinal: position for position, ordinal in enumerate(self.ordinals)}

    def ordinal(self, moment: Moment | None) -> int | None:
        """Where a moment falls on this calendar; None if it is too coarse to say."""
        if moment is None or self.unit is None:
            return None
        if UNITS.index(moment.unit) < UNITS.index(self.unit):
            return self._coarse.get(moment)
        return moment.within(self.unit).ordinal

    def lacks(self, moment: Moment | None) -> bool:
        """Whether this is a real month, quarter or year that none of the dates falls in."""
        real = moment is not None and 1000 <= moment.within("year").ordinal <= 9999
        return real and self.unit == "date" and moment not in self._coarse

    @cached_property
    def _coarse(self) -> dict[Moment, int | None]:
        """For dates a month, quarter or year apart: the one date in each such period."""
        dates: dict[Moment, int | None] = {}
        for ordinal in self.ordinals if self.unit == "date" else ():
            for moment in (Moment("date", ordinal).within(unit) for unit in UNITS[:-1]):
                dates[moment] = None if moment in dates else ordinal
        return dates

    def position(self, ordinal: int | None) -> int | None:
        if ordinal is None:
            return None
        if isinstance(self.ordinals, range):
            return self.ordinals.index(ordinal) if ordinal in self.ordinals else None
        return self._positions.get(ordinal)

    def find(self, label: Any) -> int | None:
        if self.unit is None:
            return super().find(label)
        return self.position(self.ordinal(read_moments([label], near=self.near)[0]))

    @cached_property
    def near(self) -> int | None:
        """A year in the run, to read shorthands by; None if the periods are mere numbers."""
        if self.unit is None:
            return None
        year = Moment(self.unit, self.ordinals[len(self) // 2]).within("year").ordinal
        return year if 1000 <= year <= 9999 else None

    def index_or_beyond(self, label: Any) -> int:
        """Like `index`, counting on past the last period where the calendar has a fixed step."""
        if isinstance(steps := self.ordinals, range):
            ordinal = self.ordinal(read_moments([label])[0])
            if (
                ordinal is not None
                and ordinal > steps[-1]
                and (ordinal - steps[0]) % steps.step == 0
            ):
                return (ordinal - steps[0]) // steps.step
        return self.index(label)

    def unknown(self, label: Any) -> str:
        first, last = self.labels[0], self.labels[-1]
        return f"'{label}' is not a period. Name one of those from {first} to {last}."

    def coordinate(self, first: int, last: int) -> np.ndarray:
        """Labels as a trajectory holds them."""
        if self.unit == "date":
            return np.array(self.ordinals[first:last], "datetime64[s]")
        return np.array(self.labels[first:last], np.int64 if self.unit == "year" else object)


def listed_timeline(
    labels: Sequence[Any], order: str | None = None, sort: bool = False
) -> Timeline:
    """Periods from their labels: on a calendar if all are of one unit, and otherwise names."""
    found = read_moments(labels, order)
    if sort and not all(found) and all(spelt_out := read_moments(labels, order, near=2000)):
        found, labels = spelt_out, list(map(str, spelt_out))  # a table's shorthands, as Jan-25
    moments = [moment for moment in found if moment]
    units = {moment.unit for moment in moments}
    padded = any(str(label).strip().startswith("0") and str(label) != "0" for label in labels)
    if len(moments) < len(labels) or len(units) != 1 or (padded and units == {"year"}):
        years = [re.findall(r"\b(?:19|20)\d\d\b", str(label))[:1] for label in labels]
        if sort and all(years) and years != sorted(years):
            raise ScenarioError(
                f"periods such as '{labels[0]}' are taken as names, in the order given, but their "
                "years do not rise. Put the earliest first, or list the periods in the scenario."
            )
        return Timeline("time", named_axis("period", [str(label) for label in labels]).labels)
    if sort:  # a table may come in any order, and spell one period in several ways
        spelt = dict(zip(moments, labels, strict=True))
        moments = sorted(spelt)
        labels = [spelt[moment] for moment in moments]
    ordinals = tuple(moment.ordinal for moment in moments)
    if (steps := np.diff(ordinals) <= 0).any():
        early, late = labels[int(steps.argmax()) :][:2]
        raise ScenarioError(f"'{late}' follows '{early}'. List each period once, in order.")
    unit = units.pop()
    shown = moments if unit == "date" else labels
    named = tuple(str(label).strip() for label in shown)
    return Timeline("time", ordinals if unit == "year" else named, unit, ordinals)


def counted_timeline(first: int, last: int, step: int = 1) -> Timeline:
    labels = range(first, last + 1, step)
    return Timeline("time", labels, "year", labels)
