"""The keys `entry` and `exit`, as shifts that close a firm down while it is absent."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.catalogue import KEYS
from evosim.scenario.axes import Axis
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.shifts.timing import first_period
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array

Absences = dict[tuple[str, int, int], list[int]]  # firms by key, first period and last period


def read_absences(top: Mapping[str, Any], axes: Mapping[str, Axis], problems: Problems) -> Absences:
    time = axes["time"]
    absences = defaultdict(list)
    entered = {}
    assert isinstance(time, Timeline)
    for key in ("entry", "exit"):
        for name, label in problems.section(key, top.get(key)).items():
            with problems.under(f"{key}.{name}"):
                firm = axes["firm"].index(name)
                period = first_period(label, time)
                if key == "entry":
                    entered[firm] = period
                    span = (0, period - 1)
                elif period <= entered.get(firm, -1):
                    raise ScenarioError(
                        f"{label} is not after its entry. For a pause, shift its capacity to 0."
                    )
                else:
                    span = period, len(time) - 1
                if span[0] <= span[1]:
                    absences[key, *span].append(firm)
    return absences


def closures(
    absences: Absences, inputs: Mapping[str, Array], shifts: tuple[Shift, ...]
) -> tuple[Shift, ...]:
    """An absent firm can make nothing, and is held to no floor and no least amount."""
    shifted = {shift.target for shift in shifts}
    values = {key: each.when_absent for key, each in KEYS.items() if each.when_absent is not None}
    if "floor" in shifted or np.any(inputs.get("floor", 0)):
        values["floor"] = 0.0
    limits = "constraints.*.limit"
    if limits in shifted or np.any(inputs.get(limits, 0) < 0):
        values[limits] = math.inf
    return tuple(
        Shift(key, target, "set", value, start, end, (tuple(firms), None), open_ended=key == "exit")
        for (key, start, end), firms in absences.items()
        for target, value in values.items()
        if target in inputs
    )


def without_entrants(initial: Array, absences: Absences, firms: int) -> Array:
    late = [firm for (key, _, _), each in absences.items() if key == "entry" for firm in each]
    return np.where(np.isin(np.arange(firms), late)[:, None], 0.0, initial) if late else initial
