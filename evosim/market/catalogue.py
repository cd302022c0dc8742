"""Every file in `components/`, and the tables that follow from their declarations."""

import pkgutil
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
CASH_FLOWS: tuple[CashFlow, ...] = tuple(
    flow for component in COMPONENTS for flow in component.cash_flows
)


def _refuse_twins() -> None:
    """A second declaration of a name would replace the first in silence."""
    names = [parameter.variable for each in COMPONENTS for parameter in each.parameters]
    names += [result.name for each in COMPONENTS for result in each.results]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two components declare the variable {twice}.")


_refuse_twins()
