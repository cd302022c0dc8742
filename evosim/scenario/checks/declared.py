"""The checks that follow from the components' declarations of their own keys."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evosim.market import catalogue
from evosim.market.declaration import Component, Inputs, Parameter
from evosim.scenario.model import Scenario
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import Problems
from evosim.vi.problem import Array


@dataclass(frozen=True)
class _SomePeriods:
    """A scenario of which the checks see only some blocks."""

    inputs: Mapping[str, Array]
    varying: tuple[str, ...]
    periods_seen: int
    blocks: Sequence[Block]

    def over_time(self, key: str) -> Iterator[Array]:
        return (block.values[key] for block in self.blocks)


def check(scenario: Scenario, problems: Problems, blocks: Sequence[Block] = ()) -> None:
    """In these `blocks`, or else in every period."""
    seen: Inputs = scenario
    if blocks:
        seen = _SomePeriods(scenario.inputs, scenario.varying, scenario.periods_seen, blocks)
    for component in _with_keys_set(scenario):
        lacking = [each.key for each in _required(component, scenario) if _lacks(seen, each.key)]
        if lacking and component.is_on(scenario.inputs):
            for key in lacking:
                problems.add(key, "missing, and it has no default. Give every entry a value.")
        elif component.faults:
            for key, fault in component.faults(seen):
                problems.add(key, fault)


def warnings(scenario: Scenario) -> Iterator[str]:
    for component in _with_keys_set(scenario):
        if component.warnings:
            yield from component.warnings(scenario)
    for key in scenario.inputs:
        needed = catalogue.KEYS[key].idle_without
        if needed and needed not in scenario.inputs:
            yield f"{key} has no effect without {needed}."


def _with_keys_set(scenario: Scenario) -> list[Component]:
    given = scenario.inputs.keys()
    return [each for each in catalogue.COMPONENTS if not given.isdisjoint(each.keys)]


def _required(component: Component, scenario: Scenario) -> Iterator[Parameter]:
    """The keys without a default that a scenario needs once it switches the component on."""
    for each in component.parameters:
        if each.default is None and each.optional:
            dims = [dim for dim in (each.needs, each.across) if dim]
            if all(scenario.sizes[dim] for dim in dims):
                yield each


def _lacks(scenario: Inputs, key: str) -> bool:
    """Whether any entry has no value, even with the shifts."""
    if key not in scenario.inputs:
        return True
    if not np.isnan(scenario.inputs[key]).any():
        return False
    return any(np.isnan(values).any() for values in scenario.over_time(key))
