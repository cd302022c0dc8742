"""The keys `entry` and `exit`, as shifts that close a firm down while it is absent."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.catalogue import COMPONENTS
from evosim.market.declaration import Parameter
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
                    first = 0
                    last = period - 1
                elif period <= entered.get(firm, -1):
                    raise ScenarioError(
                        f"{label} is not after its entry. For a pause, shift its capacity to 0."
                    )
                else:
                    first = period
                    last = len(time) - 1
                if first <= last:
                    absences[key, first, last].append(firm)
    return absences


def defaults_to_close(
    inputs: Mapping[str, Array], parameters: Mapping[str, Parameter]
) -> dict[str, Array]:
    """The keys that are not set, and whose defaults would let an absent firm go on."""
    keys = ["availability"] if "investment.cost" in inputs else []  # it closes added capacity too
    for component in COMPONENTS:
        if not component.always and component.is_on(inputs):
            for each in component.parameters:
                if each.when_absent not in (None, each.default):
                    keys.append(each.key)
    return {key: parameters[key].unset() for key in keys if key not in inputs}


def closures(
    absences: Absences,
    inputs: Mapping[str, Array],
    shifts: tuple[Shift, ...],
    parameters: Mapping[str, Parameter],
) -> tuple[Shift, ...]:
    """An absent firm can make nothing, and is held to no floor and no least amount."""
    shifted = {shift.target for shift in shifts}
    closed = {
        key: each.when_absent for key, each in parameters.items() if each.when_absent is not None
    }
    if "floor" in shifted or np.any(inputs.get("floor", 0)):
        closed["floor"] = 0.0
    limits = "constraints.*.limit"
    if limits in shifted or np.any(inputs.get(limits, 0) < 0):
        closed[limits] = math.inf
    made = []
    for (key, start, end), firms in absences.items():
        for target, value in closed.items():
            dims = parameters[target].dims
            if target in inputs and "firm" in dims:
                where = tuple(tuple(firms) if dim == "firm" else None for dim in dims)
                is_exit = key == "exit"
                made.append(Shift(key, target, "set", value, start, end, where, open_ended=is_exit))
    return tuple(made)


def without_entrants(initial: Array, absences: Absences, firms: int) -> Array:
    late = [firm for (key, _, _), each in absences.items() if key == "entry" for firm in each]
    return np.where(np.isin(np.arange(firms), late)[:, None], 0.0, initial) if late else initial
