"""Checks on every period that need no solving."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from evosim.market import solvability
from evosim.market.feasibility import empty_sets
from evosim.market.model import Market
from evosim.scenario.model import Block, Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.problems import MOST_PER_KEY, Problems

_LIMITS = {"floor", "capacity", "constraints.*.use", "constraints.*.limit"}
_ECONOMICS = set(PARAMETERS) - {"demand.quantity", "demand.price", "cost.elasticity"}
# Each check, and the parameters that must be sound for it to mean anything.
_CHECKS = (
    (empty_sets, _LIMITS),
    (solvability.unmade_commodities, _LIMITS),
    (solvability.too_inelastic, _ECONOMICS),
    (solvability.unbounded_profits, _ECONOMICS),
)


def check_periods(scenario: Scenario, problems: Problems) -> None:
    """Note each fault once, in the first period that has it. `inputs` may lack faulty ones."""
    sound, seen = set(scenario.inputs), set[str]()
    if absent := [key for key in PARAMETERS if key not in sound]:
        stand_ins = {key: np.ones((1,) * (1 + len(PARAMETERS[key].dims))) for key in absent}
        scenario = replace(scenario, inputs={**scenario.inputs, **stand_ins})
    for block in scenario.blocks():
        for key in (key for key in scenario.varying if key in sound):
            for place, message in _out_of_range(scenario, block, key):
                problems.add(place, message)
                sound.discard(key)
        for period, cause in _obstacles(scenario, block, sound):
            if (subject := cause.split(":")[0]) not in seen and len(seen) < 2 * MOST_PER_KEY:
                seen.add(subject)
                problems.add(f"period {scenario.time.labels[period]}", cause)
        if not scenario.varying or len(seen) >= 2 * MOST_PER_KEY:
            break


def _obstacles(scenario: Scenario, block: Block, sound: set[str]) -> Iterator[tuple[int, str]]:
    # Later periods may start from any output, but the first one's start is known.
    cases = [block.periods._replace(previous=np.ones_like(block.periods.previous))]
    if block.first == 0:
        first = Market._make(values[:1] for values in block.periods)
        if scenario.initial is None:
            cases.insert(0, first.without_costs_of_change())
        else:
            cases.insert(0, first._replace(previous=first.previous + scenario.initial))
    for check, needs in _CHECKS:
        for periods in cases[-1:] if needs is _LIMITS else cases:
            if needs <= sound:
                for offset, cause in islice(check(periods, scenario.names), MOST_PER_KEY):
                    yield block.first + offset, cause


def _out_of_range(scenario: Scenario, block: Block, key: str) -> Iterator[tuple[str, str]]:
    parameter, values = PARAMETERS[key], block.values[key]
    inside = parameter.range.holds(values)
    if inside.all():
        return
    offset, *entry = (int(k) for k in np.unravel_index(inside.argmin(), inside.shape))
    period, value = block.first + offset, values[offset, *entry]
    names = [scenario.axes[dim].labels[k] for dim, k in zip(parameter.dims, entry, strict=True)]
    blamed = [
        s.name for s in scenario.shifts if s.target == key and s.touches(period, tuple(entry))
    ]
    earlier = f", after {', '.join(blamed[:-1])}," if len(blamed) > 1 else ""
    outcome = (
        f"to {value:g}, but it must be {parameter.range.wording}. Soften or shorten the shift."
    )
    if np.isnan(value):
        outcome = "from an infinite value to none at all. Give it a finite value, or use `set`."
    yield (
        f"shifts.{blamed[-1]}",
        f"in period {scenario.time.labels[period]} this{earlier} takes {key} for "
        f"{', '.join(names)} {outcome}",
    )
