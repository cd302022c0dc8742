"""How far firms look ahead, how they discount, and how often they plan again.

These keys shape the windows themselves, so they add nothing to a window's problem.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from evosim.market import ranges
from evosim.market.declaration import (
    Component,
    Inputs,
    Parameter,
)
from evosim.vi.problem import Array


def _foresight(values: Mapping[str, Array]) -> float:
    return float(values["foresight"][0]) if "foresight" in values else 1.0


def _faults(scenario: Inputs) -> Iterator[tuple[str, str]]:
    foresight = _foresight(scenario.inputs)
    if "replan" in scenario.inputs and scenario.inputs["replan"][0] > foresight:
        yield "replan", f"it is more than the foresight of {foresight:g}. Lower it, or raise that."


def _warnings(scenario: Inputs) -> Iterator[str]:
    if _foresight(scenario.inputs) == 1 and np.any(scenario.inputs.get("interest", 0)):
        yield "interest has no effect, because firms do not look ahead. Set `foresight`."


COMPONENT = Component(
    "foresight",
    parameters=(
        Parameter(
            "interest",
            (),
            ranges.INTEREST,
            "interest for a unit of time",
            default=0.0,
            fixed=True,
            counts_time=True,
        ),
        Parameter(
            "foresight", (), ranges.PERIODS, "periods that firms see", default=1.0, fixed=True
        ),
        Parameter(
            "replan",
            (),
            ranges.PERIODS,
            "periods carried out before planning again",
            default=1.0,
            fixed=True,
        ),
    ),
    is_idle=lambda values: _foresight(values) == 1,
    faults=_faults,
    warnings=_warnings,
)
