"""Checks on every period that need no solving."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from evosim.market.feasibility import empty_sets
from evosim.scenario.model import Block, Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.problems import MOST_PER_KEY, Problems


def check_periods(scenario: Scenario, problems: Problems) -> None:
    """Note each fault once, in the first period that has it."""
    sound, seen = set(scenario.inputs), set[str]()
    for block in scenario.blocks():
        for key in (key for key in scenario.varying if key in sound):
            for place, message in _out_of_range(scenario, block, key):
                problems.add(place, message)
                sound.discard(key)
        if len(sound) == len(PARAMETERS) and len(seen) < MOST_PER_KEY:
            for offset, cause in islice(empty_sets(block.periods, scenario.names), MOST_PER_KEY):
                if (subject := cause.split(":")[0]) not in seen:
                    seen.add(subject)
                    problems.add(f"period {scenario.time.labels[block.first + offset]}", cause)
        if not scenario.varying:
            break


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
