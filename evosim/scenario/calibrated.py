"""The key `calibrated`: what a calibration observed, and the assumptions that it replaced."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import INITIAL, PARAMETERS
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.numbers import ValueReader
from evosim.vi.problem import Array

KEY = "calibrated"
ASSUMED = {"per_unit": "cost.per_unit", "scale": "cost.scale", "floor": "floor"}
KEYS = ("base", "fitted", "production", "price", *ASSUMED)


def with_yielding_floors(scenario: Scenario, record: Any, tables: Tables) -> Scenario:
    """Lower each floor that calibration added to the capacity, wherever that is less."""
    usable = isinstance(record, Mapping) and {"floor", "production"} <= record.keys()
    if not usable or not {"floor", "capacity"} <= scenario.inputs.keys():
        return scenario
    with suppress(ScenarioError):  # the firms are others now, so no floor is known to be added
        assumed = ValueReader(PARAMETERS["floor"], scenario.axes, tables).read(record["floor"])
        observed = ValueReader(INITIAL, scenario.axes, tables).read(record["production"])
        floor = scenario.inputs["floor"]
        added = (floor == observed) & (floor > assumed)
        capacity = _shifted_capacity(scenario)
        cut = added & (capacity < floor)
        if cut.any():
            lowered = np.where(cut, np.maximum(capacity, assumed), floor)
            return replace(scenario, inputs={**scenario.inputs, "floor": lowered})
    return scenario


def _shifted_capacity(scenario: Scenario) -> Array:
    """(time, firm, commodity), with one period if it does not vary."""
    shifts = tuple(shift for shift in scenario.shifts if shift.target == "capacity")
    alone = replace(scenario, inputs={"capacity": scenario.inputs["capacity"]}, shifts=shifts)
    if not alone.varying:
        return alone.constant["capacity"]
    return np.concatenate([block.in_each_period("capacity") for block in alone.blocks()])
