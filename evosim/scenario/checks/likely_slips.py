"""Warnings about scenarios that are valid, but probably not what was meant."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from evosim.scenario import notices
from evosim.scenario.checks import declared, lost_shifts, memory
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.shifts.effects import Shift
from evosim.vi.problem import Array

SCALING = ("times", "growth", "cycle", "noise")


def warn(scenario: Scenario) -> None:
    for find in (
        _idle_shifts,
        _misspelt_owners,
        memory.warnings,
        declared.warnings,
        lost_shifts.warnings,
    ):
        for warning in find(scenario):
            notices.say(warning)


def _idle_shifts(scenario: Scenario) -> Iterator[str]:
    """Those that scale a value of 0 or infinity, which no earlier shift has replaced."""
    replaced = set[str]()
    scalable = dict[str, tuple[Array, np.ndarray]]()
    for shift in scenario.shifts:
        if shift.kind not in SCALING:
            replaced.add(shift.target)
            scalable.clear()
        elif shift.target not in replaced:
            if shift.target not in scalable:
                values = _before_scaling(scenario, shift.target, replaced)
                scalable[shift.target] = values, np.isfinite(values) & (values != 0)
            values, moved = scalable[shift.target]
            moved = _picked(moved, shift)
            if moved.size and not np.count_nonzero(moved):
                yield (
                    f"the shift '{shift.name}' changes nothing, because it scales {shift.target}, "
                    f"which is {_picked(values, shift).flat[0]:g}. Give that a value, or use `set`."
                )


def _before_scaling(scenario: Scenario, key: str, replaced: set[str]) -> Array:
    values = scenario.inputs[key]
    if followed := PARAMETERS[key].follows:
        underneath = 1.0 if followed in replaced else scenario.inputs.get(followed, 1.0)
        values = np.where(np.isnan(values), underneath, values)
    return values


def _picked(values: np.ndarray, shift: Shift) -> np.ndarray:
    """The entries that a shift chooses."""
    for axis, chosen in enumerate(shift.where, 1):
        values = values.take(chosen, axis) if chosen and values.shape[axis] > 1 else values
    return values


def _misspelt_owners(scenario: Scenario) -> Iterator[str]:
    firms = scenario.names.firm
    if len(scenario.other_owners) * len(firms) >= 5000:  # too many pairs to compare
        return
    for owner in scenario.other_owners:
        if alike := get_close_matches(owner, firms, n=1, cutoff=0.8):
            yield f"'{owner}' is taken as an owner apart from any firm. Did you mean '{alike[0]}'?"
