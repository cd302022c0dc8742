"""A value laid over another, which shows through wherever the new one names no entry.

The entries are known only once the firms and commodities are, so the two values are kept side by
side, in a form that YAML and JSON can hold:

    {"*": old, North: 50}     for entries by name, as a scenario file could have them
    {"*": old, "+": new}      for any other `new`, such as a table
"""

from collections.abc import Iterator, Mapping
from typing import Any

from evosim.scenario.parameters import OTHERS
from evosim.scenario.reading import scalars
from evosim.scenario.reading.held import Held
from evosim.scenario.tables.spec import is_table

ON_TOP = "+"


def over(old: Any, new: Any) -> Any:
    """`new`, with `old` for the entries that it may leave out."""
    if old is None or (isinstance(old, str) and old == "equilibrium") or not may_be_partial(new):
        return new
    if is_by_name(new) and (is_by_name(old) or isinstance(old, Held) or scalars.is_number(old)):
        return {OTHERS: old, **new}
    return {OTHERS: old, ON_TOP: new}


def may_be_partial(value: Any) -> bool:
    """Whether a value of this form can leave entries out. An empty mapping clears them all."""
    if isinstance(value, list | tuple):
        return any(map(may_be_partial, value))
    if is_table(value) or hasattr(value, "iloc") or hasattr(value, "coords"):
        return True
    if not isinstance(value, Mapping) or not value:
        return False
    return value.get(OTHERS) is None or may_be_partial(value[OTHERS])


def is_by_name(value: Any) -> bool:
    """Whether it is a mapping of names alone, with no value for the rest."""
    if not isinstance(value, Mapping) or not value:
        return False
    return not is_table(value) and OTHERS not in value


def is_laid_over(value: Any) -> bool:
    return isinstance(value, Mapping) and len(value) == 2 and ON_TOP in value and OTHERS in value


def layers(value: Any) -> Iterator[Any]:
    """From the top down: mappings by name, and whatever else lies among or beneath them."""
    while isinstance(value, Mapping) and not is_table(value):
        if is_laid_over(value):
            yield from layers(value[ON_TOP])
        else:
            yield {name: entry for name, entry in value.items() if name != OTHERS}
        value = value.get(OTHERS)
    if value is not None:
        yield value


def top_table(value: Any) -> Any:
    """The uppermost layer that is a table, or None."""
    return next(filter(is_table, layers(value)), None)


def replaced(value: Any, layer: Any, new: Any) -> Any:
    """`value` with `new` in place of that very `layer`."""
    if value is layer:
        return new
    if not isinstance(value, Mapping) or is_table(value):
        return value
    inner = {key: replaced(value[key], layer, new) for key in (OTHERS, ON_TOP) if key in value}
    return {**value, **inner}
