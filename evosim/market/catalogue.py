"""Every file in `components/`, and the tables that follow from their declarations."""

import pkgutil
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

from evosim.market import components
from evosim.market.declaration import CashFlow, Component, Parameter, Result

# The order in which keys are read and variables stored. Any other file follows these.
_FIRST = (
    *("demand", "production", "constraints", "owners", "leader", "caps", "banking", "taxes"),
    *("substitutes", "network", "investment", "duration", "foresight", "ramps", "storage"),
)


def _discovered() -> tuple[Component, ...]:
    files = [module.name for module in pkgutil.iter_modules(components.__path__)]
    names = [*_FIRST, *sorted(set(files) - set(_FIRST))]
    return tuple(import_module(f"{components.__name__}.{name}").COMPONENT for name in names)


def _results() -> dict[str, Result]:
    """Those that every market has come first. Their `only_with` is empty."""
    found = []
    for component in COMPONENTS:
        switches = () if component.always else component.switches or component.keys
        for result in component.results:
            keys = switches if result.only_with is None else result.only_with
            found.append(replace(result, only_with=keys))
    found.sort(key=lambda result: bool(result.only_with))
    return {result.name: result for result in found}


COMPONENTS = _discovered()
IN_STAGES = tuple(sorted(COMPONENTS, key=lambda component: component.stage))
KEYS: dict[str, Parameter] = {
    parameter.key: parameter for component in COMPONENTS for parameter in component.parameters
}
INPUTS: dict[str, Parameter] = {parameter.variable: parameter for parameter in KEYS.values()}
RESULTS = _results()
STOCKS = tuple(name for name, result in RESULTS.items() if result.carries == "stock")
HISTORIES = tuple(name for name, result in RESULTS.items() if result.carries == "history")
OUTSIDE_SUPPLIES = tuple(name for name, result in RESULTS.items() if result.supplies_market)
CASH_FLOWS: tuple[CashFlow, ...] = tuple(
    flow for component in COMPONENTS for flow in component.cash_flows
)


def _mistakes() -> Iterator[str]:
    """Those that would otherwise give a wrong number in silence."""
    variables = [parameter.variable for each in COMPONENTS for parameter in each.parameters]
    variables += [result.name for each in COMPONENTS for result in each.results]
    names = [component.name for component in COMPONENTS]
    for listed in (variables, names):
        if len(set(listed)) < len(listed):
            yield f"{max(listed, key=listed.count)} is declared twice."
    for flow in CASH_FLOWS:
        if flow.on not in variables:
            yield f"The cash flow '{flow.name}' is on {flow.on}, which is no declared variable."
    for component in COMPONENTS:
        by_own_keys = not component.always and set(component.switches) <= set(component.keys)
        if (component.add or component.cash_flows) and not (component.results or by_own_keys):
            yield f"'{component.name}' needs a result, or no file would show that it acted."


for _mistake in _mistakes():
    raise ValueError(_mistake)
