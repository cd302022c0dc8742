"""What an override means. The command, sweeps, experiment files, branches and Python all come here.

Overrides apply in order, and each changes only the entries that it names. They act on plain
mappings: OmegaConf would turn names into numbers and booleans, refuse accents, evaluate `${...}`
and crawl over large arrays, so a scenario's values never pass through it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from evosim.errors import ScenarioError, suggestion
from evosim.scenario import layering, parameters
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import MEMBER_DIMS, OTHERS, UNITS_VARY_BY
from evosim.scenario.reading import scalars, yaml_text
from evosim.scenario.tables.spec import TABLE_KEYS, is_table

Override = tuple[str, Any]  # a dotted key, and its value

# The sections whose keys the user chooses. A member's name may be `*`, for all of them.
_NAMED = (*MEMBER_DIMS, "shifts", "tags", "entry", "exit")
AMOUNTS = ("set", "add", "times", "growth", "ramp", "cycle.amplitude", "noise.sigma")
LINK_DEFAULTS = "+"  # among links by name: what `*` said, for those that are added later
_TABLE_MAPPINGS = ("where", "rename")


class Removal(Enum):
    """The ways to remove a key besides `key=null`, whose value is None."""

    TILDE = "~key"
    BLANK = "key="


def is_removal(value: Any) -> bool:
    return value is None or isinstance(value, Removal)


def split(override: str) -> tuple[str, str | None]:
    """Return the key and the text of its value; None for `~key`, which removes it."""
    key, equals, text = str(override).partition("=")
    if key.startswith("~"):
        return key[1:].strip(), None
    if not equals or not key.strip("+ "):
        raise ScenarioError(
            f"'{override}' is no override. Write key=value, as in scenario.cost.per_change=2."
        )
    return key.lstrip("+").strip(), text.strip()


def read_value(text: str | None) -> Any:
    if text is None:
        return Removal.TILDE
    return yaml_text.parse_value(text) if text else Removal.BLANK


class Edit(NamedTuple):
    """What one override did at one key, such as `cost.per_unit` or `shifts.levy.start`."""

    override: int  # its place among the overrides
    key: str
    before: Any
    given: Any  # the override's own part of the new value


@dataclass
class Editor:
    """Applies overrides to copies of a scenario, and keeps account of what they did.

    `misses` has, by override, what to say of a name that was to be removed and is not there.
    """

    override: int = 0
    edits: list[Edit] = field(default_factory=list)
    misses: dict[int, str] = field(default_factory=dict)

    def assign(self, tree: Any, key: str, value: Any, path: str = "") -> Any:
        """Return `tree`, which is the scenario or its part at `path`, with `key` set."""
        if takes_entries(path):
            return self._assign_entry(tree, key, value, path)
        if is_removal(value) and not isinstance(tree, Mapping | None):
            self.misses[self.override] = f"{path} has no keys."
            return tree
        entries = _entries(tree, key, path)
        name, rest = _first_name(key, entries, loosely=path in _NAMED)
        inner = f"{path}.{name}" if path else name
        if name == OTHERS and path in MEMBER_DIMS and (entries or path == "links"):
            return self._assign_to_all(entries, rest, value, path)
        if is_removal(value) and entries.get(name) is None and path in _NAMED:
            if is_table(entries):  # the name may be one of its rows
                return entries | {name: self._change(None, rest, value, inner)}
            self._miss(name, entries, value, path)
            return tree
        return entries | {name: self._change(entries.get(name), rest, value, inner)}

    def _change(self, old: Any, key: str | None, value: Any, path: str) -> Any:
        """The new value at `path`, or with a `key`, at that place below it."""
        if key == "":
            raise ScenarioError(
                f"scenario.{path}.: a name is missing after the last dot, as from an empty shell "
                "variable. Add the name, or leave out the dot."
            )
        if key:
            return self.assign(old, key, value, path)
        value = None if is_removal(value) else value
        if takes_entries(path):
            return self._lay_over(old, value, path)
        if not _merges(value, old, path):
            self.edits.append(Edit(self.override, path, old, value))
            return value
        for name in _in_order(value, old, path):
            old = self._merge(old, str(name), value[name], path)
        return old

    def _merge(self, tree: Any, key: str, value: Any, path: str) -> Any:
        """Apply one entry of a mapping."""
        entries = _entries(tree, key, path)
        name, _ = _first_name(key, entries, loosely=True)
        is_new = name not in entries and name != OTHERS
        if is_new and path in _NAMED and isinstance(value, Mapping):
            tree = entries | {key: None}  # the name may hold dots
        elif is_new and value is None and path.startswith("shifts."):
            self.misses[self.override] = f"`{key}` has no value, and the shift has none to remove."
        return self.assign(tree, key, value, path)

    def _assign_to_all(
        self, members: dict[str, Any], key: str | None, value: Any, path: str
    ) -> Any:
        """`*` changes each member. Of links, it also reaches a table's rows and any added later."""
        names = [name for name, member in members.items() if isinstance(member, Mapping)]
        if is_table(members):
            names = [name for name in names if name not in (*TABLE_KEYS, OTHERS)] + [OTHERS]
        elif path == "links" and LINK_DEFAULTS not in names:
            names.append(LINK_DEFAULTS)
        changed = {n: self._change(members.get(n), key, value, f"{path}.{n}") for n in names}
        return members | changed

    def _miss(self, name: str, entries: Mapping[str, Any], value: Any, path: str) -> None:
        known = [
            other for other in entries if entries[other] is not None and other != LINK_DEFAULTS
        ]
        if path == "constraints" and value is None and not known:
            raise ScenarioError(
                f"scenario.constraints.{name}: there is no such constraint to remove. To add one, "
                "give it a `use` and a `limit`; a limit of .inf leaves it idle."
            )
        self.misses[self.override] = f"there is no '{name}' in `{path}`. {suggestion(name, known)}"

    def _assign_entry(self, old: Any, key: str, value: Any, path: str) -> Any:
        """Set one entry of a value such as `capacity`, or one option of its table."""
        value = None if is_removal(value) else value
        option, _, name = key.partition(".")
        is_option = key in TABLE_KEYS or option in _TABLE_MAPPINGS
        if is_option and (table := layering.top_table(old)) is not None:
            before = table.get(option)
            if name:
                value = {name: value}
            if option in _TABLE_MAPPINGS and value and isinstance(value, Mapping):
                value = {**(before or {}), **value}
                value = {column: cell for column, cell in value.items() if cell is not None}
            self.edits.append(Edit(self.override, f"{path}.{key}", before, value))
            return layering.replaced(old, table, {**table, option: value})
        if option == OTHERS:
            return self._lay_over(old, {OTHERS: {name: value} if name else value}, path)
        if value is None:
            raise ScenarioError(
                f"scenario.{path}.{key}: one entry cannot be removed or left empty. Give it a "
                f"value, or remove the whole key with '~scenario.{path}'."
            )
        self.edits.append(Edit(self.override, path, old, {key: value}))
        return {OTHERS: old, key: value}

    def _lay_over(self, old: Any, value: Any, path: str) -> Any:
        """Give a value such as `capacity`. The entries that it leaves out stay as they were."""
        if _has_only_options(value) and layering.top_table(old) is not None:
            for option, setting in value.items():
                old = self._assign_entry(old, option, setting, path)
            return old
        self.edits.append(Edit(self.override, path, old, value))
        return layering.over(old, value)


def assign(tree: Any, key: str, value: Any, path: str = "") -> Any:
    """Return a copy of the scenario, or of its part at `path`, with `key` set."""
    return Editor().assign(tree, key, value, path)


def value_at(tree: Any, key: str) -> Any:
    """What the scenario has under a dotted key, or None."""
    for part in key.split("."):
        tree = tree.get(part) if isinstance(tree, Mapping) else None
    return tree


def takes_entries(key: str) -> bool:
    """Whether the key takes a value in any form: a parameter, a shift's amount, a tag or a unit."""
    section, _, name = key.partition(".")
    if section == "tags":
        return bool(name)
    if section == "units":
        return bool(UNITS_VARY_BY.get(name))
    if section == "shifts":
        return any(name.endswith(f".{amount}") for amount in AMOUNTS)
    return key == "initial" or parameters.find(key) is not None


def is_within(key: str, other: str) -> bool:
    """Whether a dotted key is the other, or lies below it."""
    return f"{key}.".startswith(f"{other}.")


def _entries(tree: Any, key: str, path: str) -> dict[str, Any]:
    """A copy of the mapping at `path`, in a form that `key` can be set in."""
    if path == "time" and key in ("start", "stop") and scalars.is_number(tree):
        return {"start": 1, "stop": tree}
    if not isinstance(tree, Mapping):
        return {}
    entries = {str(name): entry for name, entry in tree.items()}
    if path == "links" and isinstance(entries.get(OTHERS), Mapping) and not is_table(entries):
        # What `*` says of every link goes into each, or it would outrank later overrides.
        for_all = entries.pop(OTHERS)
        return assign(entries, OTHERS, for_all, path)
    return entries


def _first_name(key: str, entries: Mapping[str, Any], loosely: bool) -> tuple[str, str | None]:
    """Split a dotted key after its first name, which may hold dots if `entries` has it."""
    if "." not in key and (key in entries or not loosely):
        return key, None
    parts = key.split(".")
    cuts: list[tuple[str, str | None]] = [(key, None)]
    cuts += [(".".join(parts[:k]), ".".join(parts[k:])) for k in range(len(parts) - 1, 0, -1)]
    for name, rest in cuts:
        if name in entries:
            return name, rest
    if loosely:
        known = Axis("name", list(entries))
        for name, rest in cuts:
            if (position := known.find(name)) is not None:
                return known.labels[position], rest
    return cuts[-1]


def _in_order(value: Mapping[Any, Any], old: Any, path: str) -> list[Any]:
    """A mapping's keys. Its `*` reaches the members that it adds, but not those it changes."""
    if OTHERS not in value or path not in MEMBER_DIMS:
        return list(value)
    known = Axis("name", list(old or ()))
    is_new = [name for name in value if name != OTHERS and known.find(name) is None]
    added = [] if is_table(old) else is_new
    return list(dict.fromkeys([*added, OTHERS, *value]))


def _merges(value: Any, old: Any, path: str) -> bool:
    """Whether a mapping goes into the old one key by key, as in Hydra, or takes its place."""
    if not isinstance(value, Mapping) or not value or is_table(value):
        return False
    if is_table(old):
        return path == "links" or _has_only_options(value, "zone")
    if path == "time" and scalars.is_number(old):
        return set(value) <= {"start", "stop"}
    return old is None or isinstance(old, Mapping)


def _has_only_options(value: Any, *others: str) -> bool:
    """Whether a mapping says how to read a table, without naming one."""
    if not isinstance(value, Mapping) or not value or "table" in value:
        return False
    return all(key in (*TABLE_KEYS, *others) for key in value)
