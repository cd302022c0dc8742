"""Parameters whose values are names: owners, the leader, places and the form of demand.

They are read as numbers that stand for the names, so that tables and shifts serve them too.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.components.demand import FORMS
from evosim.market.declaration import UNNAMED, Parameter
from evosim.scenario import layering
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import PLACES
from evosim.scenario.reading import scalars
from evosim.scenario.reading.held import Held
from evosim.scenario.tables.numbers import MISSING
from evosim.scenario.tables.spec import is_table
from evosim.scenario.values import labelled_arrays

_NO_NAME = {"independent", "none", *MISSING}
_NOWHERE = Axis("place", ())


@dataclass
class Vocabulary:
    """Owners are numbered from the firms on, so that a firm can own itself or others."""

    firms: Axis
    places: Axis = _NOWHERE
    holdings: dict[str, tuple[int, str]] = field(default_factory=dict)

    @classmethod
    def with_owners(cls, firms: Axis, owners: Iterable[str], places: Axis = _NOWHERE) -> Self:
        held = {scalars.folded(name): (k, name) for k, name in enumerate(owners, len(firms))}
        return cls(firms, places, held)

    @property
    def other_owners(self) -> tuple[str, ...]:
        return tuple(name for _, name in self.holdings.values())

    def number(self, parameter: Parameter, value: Any) -> float:
        if parameter.key == "demand.form":
            return FORMS.index(scalars.choice(value, FORMS))
        empty = value is None or value == "" or value != value
        if parameter.key in PLACES:
            return math.nan if empty else self.places.index(scalars.name(value))
        if empty:
            return UNNAMED
        name = scalars.name(value)
        if (firm := self.firms.find(name)) is not None:
            return firm
        if (loose := scalars.folded(name)) in _NO_NAME:
            return UNNAMED
        return self.holdings.setdefault(loose, (len(self.firms) + len(self.holdings), name))[0]

    def numbered(self, parameter: Parameter, value: Any) -> Any:
        """The value as written, with a number for each name. Tables are left for their reader."""
        if value is None or isinstance(value, Held):
            return value
        if is_table(value):
            chosen = value.get("column") or value.get("across")
            return value if chosen else {**value, "column": parameter.key.split(".")[-1]}
        if isinstance(value, Mapping):
            if not parameter.dims and not layering.is_laid_over(value):
                raise ScenarioError("give one name.")
            return {key: self.numbered(parameter, entry) for key, entry in value.items()}
        if hasattr(value, "iloc"):
            names = labelled_arrays.indexed(value).astype(object)
            return names.map(lambda name: float(self.number(parameter, name)))
        if hasattr(value, "coords"):
            return value.copy(data=self.numbered(parameter, value.values))
        if isinstance(value, np.ndarray):
            numbers = [self.number(parameter, name) for name in value.ravel().tolist()]
            return np.array(numbers, float).reshape(value.shape)
        if isinstance(value, list | tuple):
            if not parameter.dims:
                raise ScenarioError(
                    "give one name. To have several firms lead, give them an owner."
                )
            names = dict.fromkeys(entry for entry in value if isinstance(entry, str))
            known = {name: self.number(parameter, name) for name in names}
            return [
                known[entry]
                if isinstance(entry, str)
                else self.numbered(parameter, "" if entry is None else entry)
                for entry in value
            ]
        return self.number(parameter, value)

    def reading(self, parameter: Parameter) -> Parameter:
        return replace(parameter, from_text=lambda name: self.number(parameter, name))
