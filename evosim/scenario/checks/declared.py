"""The checks that the components declare for their own keys."""

from collections.abc import Iterator

from evosim.market import catalogue
from evosim.market.declaration import Component
from evosim.scenario.model import Scenario
from evosim.scenario.reading.faults import Problems


def check(scenario: Scenario, problems: Problems) -> None:
    for component in _with_keys_set(scenario):
        for key, fault in component.faults(scenario) if component.faults else ():
            problems.add(key, fault)


def doubts(scenario: Scenario) -> Iterator[str]:
    for component in _with_keys_set(scenario):
        yield from component.doubts(scenario) if component.doubts else ()
    for key in scenario.inputs:
        needed = catalogue.KEYS[key].idle_without
        if needed and needed not in scenario.inputs:
            yield f"{key} has no effect without {needed}."


def _with_keys_set(scenario: Scenario) -> list[Component]:
    given = scenario.inputs.keys()
    return [each for each in catalogue.COMPONENTS if not given.isdisjoint(each.keys)]
