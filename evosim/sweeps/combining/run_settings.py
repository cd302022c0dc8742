"""What a run's `configuration` says of any key, whether or not the key was ever given."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from evosim.market.ranges import NAME
from evosim.scenario import layering, parameters
from evosim.scenario.overrides import is_within, read_value, split, takes_entries, value_at
from evosim.scenario.parameters import OTHERS
from evosim.scenario.reading import scalars
from evosim.scenario.tables.spec import is_table

_SCENARIO = "scenario."
_DEFAULTS = {"scenario.seed": 0}
_NAMES = ("name", "firms", "commodities", "regions", "hubs", "tags", "units")


class RunSettings:
    """A `configuration` as dotted keys. `*` is left out of them: it stands for the key above it."""

    def __init__(self, configuration: str) -> None:
        self.tree = json.loads(configuration or "{}")

    @cached_property
    def leaves(self) -> dict[str, Any]:
        """Every value that has no keys of its own, in a form in which equal values are equal."""
        return {key: plain(value, key) for key, value in _flat(self.tree, "")}

    def leaf(self, key: str) -> Any:
        """The value in force at `key`, apart from any keys below it."""
        if key in self.leaves:
            return self.leaves[key]
        owner = self.owner(key)
        if owner and owner != key:
            return self.leaf(key.rpartition(".")[0])
        found = parameters.find(key.removeprefix(_SCENARIO))
        if not found or found[0].range is NAME:
            return _DEFAULTS.get(key)
        if found[0].follows:
            return self.leaf(_SCENARIO + found[0].follows)
        if found[1] and not self.below(".".join(key.split(".")[:3])):
            return None  # a cap or a link that the run lacks has no defaults either
        default = found[0].default
        return None if default is None or math.isnan(default) else plain(default, key)

    def value(self, key: str) -> Any:
        """The value at `key`, with all that lies below it."""
        below = self.below(key)
        if not below:
            return self.leaf(key)
        if not self.owner(key):
            return plain(value_at(self.tree, key), key)
        rest = {OTHERS: self.leaves[key]} if key in self.leaves else {}
        return rest | {name.removeprefix(f"{key}."): value for name, value in below.items()}

    def below(self, key: str) -> dict[str, Any]:
        return {name: value for name, value in self.leaves.items() if name.startswith(f"{key}.")}

    @staticmethod
    def owner(key: str) -> str:
        """The key itself if it takes entries, such as `scenario.capacity`, or the one above it."""
        parts = key.removeprefix(_SCENARIO).split(".") if key.startswith(_SCENARIO) else []
        heads = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
        return next((_SCENARIO + head for head in heads if takes_entries(head)), "")

    def is_shifted(self, key: str) -> bool:
        """Whether a shift acts on this parameter, so that its stored values are not those given."""
        targets = (
            str(v) for name, v in self.below("scenario.shifts").items() if name.endswith(".target")
        )
        key = key.removeprefix(_SCENARIO)
        return any(is_within(each.removeprefix(_SCENARIO), key) for each in targets)


def typed_overrides(folder: Path) -> dict[str, Any]:
    """The values on the command line of the run in `folder`, if Hydra recorded them there."""
    try:
        overrides = yaml.safe_load((folder / ".hydra" / "overrides.yaml").read_text("utf-8"))
    except (OSError, ValueError, yaml.YAMLError):
        return {}
    typed = {}
    for override in map(str, overrides if isinstance(overrides, list) else ()):
        key, text = split(override.lstrip("+~"))
        is_value = not override.startswith("~") and "${" not in override
        typed[key] = read_value(text) if is_value else None
    return typed


def plain(value: Any, key: str) -> Any:
    """With one spelling for each number, unless `key` takes names."""
    if isinstance(value, Mapping):
        return {name: plain(entry, f"{key}.{name}") for name, entry in value.items()}
    if isinstance(value, list):
        return [plain(entry, key) for entry in value]
    if (
        isinstance(value, str)
        and scalars.is_number(value.removesuffix("%"))
        and not _takes_names(key)
    ):
        value = scalars.number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _takes_names(key: str) -> bool:
    found = parameters.find(RunSettings.owner(key).removeprefix(_SCENARIO))
    if found:
        return found[0].range is NAME
    return key.removeprefix(_SCENARIO).partition(".")[0] in _NAMES


def _flat(tree: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Later pairs outrank earlier ones."""
    if not isinstance(tree, Mapping) or is_table(tree) or layering.is_laid_over(tree):
        if tree is not None:
            yield key, tree
        return
    has_entries = bool(RunSettings.owner(key))
    if has_entries:
        yield from _flat(tree.get(OTHERS), key)
    for name, entry in tree.items():
        if name != OTHERS or not has_entries:
            yield from _flat(entry, f"{key}.{name}" if key else name)
