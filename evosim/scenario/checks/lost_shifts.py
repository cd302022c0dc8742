"""Shifts that a later `ramp` or `set` erases, since those do not build on the value before them."""

from collections.abc import Iterator, Sequence

import numpy as np

from evosim.errors import listing
from evosim.scenario.model import Scenario
from evosim.scenario.shifts.effects import Shift

MOST_SHIFTS = 200  # beyond which comparing each pair takes too long
_SWINGS = ("cycle", "noise")


def warnings(scenario: Scenario) -> Iterator[str]:
    by_target: dict[str, list[Shift]] = {}
    for shift in scenario.shifts:
        by_target.setdefault(shift.target, []).append(shift)
    for target, shifts in by_target.items():
        for place, shift in enumerate(shifts[:MOST_SHIFTS]):
            if shift.kind == "ramp":
                lost = [each for each in shifts[:place] if _yields_to_ramp(each, shift.start)]
            elif shift.kind == "set" and _is_new_level(shift):
                lost = [each for each in shifts[:place] if _swings_until(each, shift.start)]
            else:
                continue
            if names := _overlapping(lost, shift, scenario):
                yield (
                    f"the shift '{shift.name}' erases {names} from "
                    f"{scenario.time.labels[shift.start]} on, because `{shift.kind}` does not "
                    f"build on the earlier shifts of {target}. To keep {names}, write it before "
                    "the earlier shifts, or use `growth` or `times`."
                )


def under_steering(scenario: Scenario, setting: Shift, period: int) -> str:
    """The names of the shifts that would still have acted, where a value is now set."""
    acting = [
        shift
        for shift in scenario.shifts
        if shift.target == setting.target
        and shift.name not in ("entry", "exit")
        and (shift.open_ended or shift.end >= period)
    ]
    return _overlapping(acting, setting, scenario)


def _yields_to_ramp(shift: Shift, start: int) -> bool:
    """A ramp starts from the level that earlier shifts have reached, so one that is over stays."""
    is_level = shift.kind == "set" and shift.start <= start and shift.open_ended
    if is_level and (shift.amounts is None or len(shift.amounts) == 1):
        return False
    return shift.end > start


def _is_new_level(shift: Shift) -> bool:
    """A `set` for the rest of the run, other than one that closes or lifts a limit.

    One for the whole run has a warning of its own, among the idle settings.
    """
    return shift.open_ended and shift.start > 0 and shift.amount not in (0, np.inf, -np.inf)


def _swings_until(shift: Shift, period: int) -> bool:
    return shift.kind in _SWINGS and shift.end >= period


def _overlapping(shifts: Sequence[Shift], other: Shift, scenario: Scenario) -> str:
    shape = scenario.shape(scenario.parameters[other.target].dims)
    entries = _entries(other, shape)
    names = [shift.name for shift in shifts if (_entries(shift, shape) & entries).any()]
    return listing(f"'{name}'" for name in names)


def _entries(shift: Shift, shape: tuple[int, ...]) -> np.ndarray:
    chosen = shift.chosen(shape)
    return chosen if shift.amounts is None else chosen & ~np.isnan(shift.amounts).all(axis=0)
