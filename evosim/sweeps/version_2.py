"""How overrides were applied in the sweeps of format versions 1 and 2.

Such a sweep stores its overrides and not their outcome. Its remaining runs must get the settings
that its finished ones had, so the rule of that time is kept for it. Nothing else may use it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from evosim.scenario import parameters
from evosim.scenario.layering import is_by_name
from evosim.scenario.overrides import Override
from evosim.scenario.parameters import OTHERS, UNITS_VARY_BY
from evosim.scenario.tables.spec import TABLE_KEYS, is_table


def order(fixed: Sequence[Override], keys: Sequence[str]) -> list[int | str]:
    """As `Study.order`: the keys with fewer dots came first, and otherwise the fixed ones."""

    def dots(entry: int | str) -> int:
        key = fixed[entry][0] if isinstance(entry, int) else entry
        return key.count(".")

    return sorted([*range(len(fixed)), *keys], key=dots)


def assign(tree: Any, key: str, value: Any, parent: str = "") -> Any:
    """Return a copy of the scenario, or of its part under `parent`, with `key` set."""
    if _is_parameter(parent):
        if is_table(tree) and key in TABLE_KEYS:
            return {**tree, key: value}
        option, _, name = key.partition(".")
        if is_table(tree) and option in ("where", "rename"):
            return {**tree, option: {**(tree.get(option) or {}), name: value}}
        return {OTHERS: tree, key: value}
    entries = {str(name): each for name, each in tree.items()} if isinstance(tree, Mapping) else {}
    existing = [name for name in entries if f"{key}.".startswith(f"{name}.")]
    head = max(existing, key=len, default=key.split(".")[0])
    path = f"{parent}.{head}".lstrip(".")
    old = entries.get(head)
    if head != key:
        value = assign(old, key[len(head) + 1 :], value, path)
    elif is_by_name(old) and is_by_name(value):
        if _is_parameter(path):
            return entries | {head: {OTHERS: old, **value}}
        for name, entry in value.items():
            old = assign(old, str(name), entry, path)
        value = old
    return entries | {head: value}


def _is_parameter(key: str) -> bool:
    section, _, name = key.partition(".")
    if section in ("tags", "units"):
        return bool(name if section == "tags" else UNITS_VARY_BY.get(name))
    return key == "initial" or parameters.find(key) is not None
