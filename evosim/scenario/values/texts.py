"""Free text for each firm, commodity or cap, in any form that a value can take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import UNNAMED, Parameter
from evosim.market.ranges import NAME
from evosim.scenario.axes import Axis
from evosim.scenario.reading import scalars
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.names import Vocabulary
from evosim.scenario.values.numbers import ValueReader


@dataclass
class Texts(Vocabulary):
    """Numbers any text, so that the readers of numbers serve it too."""

    likeness: Callable[[str], str] = str

    def number(self, parameter: Parameter, value: Any) -> float:
        if value is None or str(value).strip() in ("", "<NA>") or value != value:
            return UNNAMED
        text = scalars.name(value)
        return self.holdings.setdefault(self.likeness(text), (len(self.holdings), text))[0]


def read_texts(
    key: str,
    value: Any,
    dim: str,
    axes: Mapping[str, Axis],
    tables: Tables,
    likeness: Callable[[str], str] = str,
) -> tuple[str, ...]:
    """One for each name along `dim`, or ''. Those of one `likeness` take the first spelling."""
    texts = Texts(axes[dim], likeness=likeness)
    parameter = Parameter(key, (dim,), NAME, key, UNNAMED)
    # Without the other axes, or a column of fuels could be taken for one of commodities.
    reader = ValueReader(texts.reading(parameter), {d: axes[d] for d in ("time", dim)}, tables)
    numbers = reader.read(texts.numbered(parameter, value))
    if len(numbers) > 1:
        raise ScenarioError(f"it cannot change over time. Give one for each {dim}.")
    known = (*(text for _, text in texts.holdings.values()), "")
    return tuple(known[int(k)] for k in np.broadcast_to(numbers[0], len(axes[dim])))
