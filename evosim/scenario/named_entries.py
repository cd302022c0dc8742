"""Which entries an override names, and what it gives them, once the scenario's names are known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME
from evosim.scenario import notices, overrides, parameters
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import INITIAL, UNITS_VARY_BY
from evosim.scenario.reading import scalars
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.numbers import ValueReader
from evosim.scenario.values.texts import Texts
from evosim.vi.problem import Array


@dataclass
class EntryReader:
    """Reads the values of one key, such as `capacity`, `tags.fuel` or `shifts.levy.add`."""

    scenario: Scenario
    parameter: Parameter
    tables: Tables

    def __post_init__(self) -> None:
        self._texts = Texts(self.scenario.axes["firm"])

    @classmethod
    def of(
        cls, key: str, scenario: Scenario, content: Mapping[str, Any], tables: Tables
    ) -> "EntryReader | None":
        """None if the key has no entries, or is no longer in the scenario's `content`."""
        if not overrides.takes_entries(key):
            return None
        parameter = _parameter(key, scenario, content)
        return None if parameter is None else cls(scenario, parameter, tables)

    def read(self, value: Any) -> Array | None:
        """An array over (time, *dims), NaN where the value is silent. None if it is unreadable."""
        parameter = self.parameter
        try:
            with notices.gathered():  # the scenario's own reading has said them
                if parameter.range is NAME:
                    value = self._texts.numbered(parameter, value)
                    parameter = self._texts.reading(parameter)
                reader = ValueReader(parameter, self.scenario.axes, self.tables, strict=True)
                return reader.entries(value)
        except ScenarioError:
            return None

    def named(self, value: Any) -> np.ndarray | None:
        """A mask over the key's own dimensions. A removal names every entry."""
        if value is None or scalars.is_number(value) or (isinstance(value, Mapping) and not value):
            return np.array(True, ndmin=len(self.parameter.own_dims))
        values = self.read(value)
        return None if values is None else np.asarray(~np.isnan(values).all(axis=0))


def _parameter(key: str, scenario: Scenario, content: Mapping[str, Any]) -> Parameter | None:
    section, _, name = key.partition(".")
    if section in ("tags", "units"):
        dim = "firm" if section == "tags" else UNITS_VARY_BY[name]
        return Parameter(key, (dim,), NAME, key)
    if key == "initial":
        return INITIAL
    if section != "shifts":
        found = parameters.find(key, scenario.parameters)
        return found and found[0]
    for amount in overrides.AMOUNTS:
        shift = (content.get("shifts") or {}).get(name.removesuffix(f".{amount}"))
        if isinstance(shift, Mapping):
            target = parameters.find(str(shift.get("target")), scenario.parameters)
            return target and replace(target[0], default=np.nan)
    return None
