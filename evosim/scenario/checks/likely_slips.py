"""Warnings about scenarios that are valid, but probably not what was meant."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from evosim.scenario import notices
from evosim.scenario.checks import memory
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import PARAMETERS

SCALING = ("times", "growth", "cycle", "noise")


def warn(scenario: Scenario) -> None:
    for doubt in (*_idle_shifts(scenario), *_misspelt_owners(scenario), *memory.doubts(scenario)):
        notices.say(doubt)


def _idle_shifts(scenario: Scenario) -> Iterator[str]:
    replaced = set[str]()
    for shift in scenario.shifts:
        if shift.kind in SCALING and shift.target not in replaced:
            values = scenario.inputs[shift.target]
            if followed := PARAMETERS[shift.target].follows:
                values = np.where(np.isnan(values) & (followed in replaced), 1.0, values)
                values = np.where(np.isnan(values), scenario.inputs[followed], values)
            for axis, chosen in enumerate(shift.where, 1):
                values = values.take(chosen, axis) if chosen and values.shape[axis] > 1 else values
            if values.size and not np.any(np.isfinite(values) & (values != 0)):
                yield (
                    f"the shift '{shift.name}' changes nothing, because it scales {shift.target}, "
                    f"which is {values.flat[0]:g}. Give that a value, or use `set`."
                )
        if shift.kind not in SCALING:
            replaced.add(shift.target)


def _misspelt_owners(scenario: Scenario) -> Iterator[str]:
    firms = scenario.names.firm
    for owner in scenario.other_owners if len(scenario.other_owners) * len(firms) < 5000 else ():
        if alike := get_close_matches(owner, firms, n=1, cutoff=0.8):
            yield f"'{owner}' is taken as an owner apart from any firm. Did you mean '{alike[0]}'?"
