"""The mapping that points to a table, and says how to read it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from evosim.errors import ScenarioError, suggestion
from evosim.market.declaration import OUTPUT
from evosim.scenario.parameters import REGIONAL
from evosim.scenario.reading import scalars

# The names of constraints and caps are part of a key, so no value runs along them.
DIMS = ("time", *dict.fromkeys([*OUTPUT, *(d for p in REGIONAL.values() for d in p.own_dims)]))
_CHOICES = {
    "across": DIMS,
    "gaps": ("error", "hold", "interpolate"),
    "others": ("error", "ignore"),
    "aggregate": ("mean", "sum", "first", "last"),
    "flags": ("error", "ignore"),
    "dates": ("day_first", "month_first"),
}
_SPELLINGS = {
    "decimal": {".": ".", "point": ".", ",": ",", "comma": ","},
    "delimiter": {
        ",": ",",
        "comma": ",",
        ";": ";",
        "semicolon": ";",
        "\t": "\t",
        "tab": "\t",
        "|": "|",
    },
}


def is_table(value: Any) -> bool:
    """Whether a mapping points to a table, rather than giving a value for a firm named 'table'."""
    path = value.get("table") if isinstance(value, Mapping) else None
    return isinstance(path, str | os.PathLike) and not scalars.is_number(path)


def table_paths(content: Any) -> list[str]:
    """The path of every table that a scenario, or a part of one, points to."""
    paths = []
    pending = [content]
    while pending:
        value = pending.pop()
        if is_table(value):
            paths.append(os.fspath(value["table"]))
        if isinstance(value, Mapping):  # beside a table of links, one link may have its own
            pending += value.values()
        elif isinstance(value, list | tuple):
            pending += value
    return list(dict.fromkeys(paths))


def with_table_paths(content: Any, change: Callable[[str], str]) -> Any:
    """A copy of a scenario, or of a part of one, with each table's path changed."""
    if isinstance(content, list):
        return [with_table_paths(entry, change) for entry in content]
    if not isinstance(content, Mapping):
        return content
    changed = {key: with_table_paths(entry, change) for key, entry in content.items()}
    if is_table(content):
        changed["table"] = change(os.fspath(content["table"]))
    return changed


@dataclass(frozen=True)
class TableSpec:
    """docs/topics/tables.md explains each key. `dims` pairs a dimension with its column."""

    table: str
    column: str | None = None
    dims: tuple[tuple[str, str], ...] = ()
    across: str | None = None
    missing: float | str | None = None
    gaps: str = "error"
    others: str = "error"
    skip: tuple[str, ...] = ()
    dates: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    rename: tuple[tuple[str, str], ...] = ()
    aggregate: str | None = None
    flags: str = "error"
    times: float = 1.0

    @classmethod
    def read(cls, mapping: Mapping[str, Any]) -> Self:
        given = {}
        faults = []
        for key, value in mapping.items():
            try:
                if key not in TABLE_KEYS:
                    raise ScenarioError(f"unknown key for a table. {suggestion(key, TABLE_KEYS)}")
                if value is not None or key in _SPELLINGS:
                    given[key] = _option(key, value)
            except ScenarioError as error:
                faults.append(f"{key}: {error}")
        if given.get("across") and (given.get("column") or given.get(given["across"])):
            faults.append(
                f"`across` takes its values and its {given['across']} from the header. Remove one."
            )
        if faults:
            raise ScenarioError(*faults)
        dims = tuple((dim, given.pop(dim)) for dim in DIMS if dim in given)
        return cls(**given, dims=dims)

    @property
    def named_columns(self) -> tuple[str, ...]:
        names = (self.column, *dict(self.dims).values(), *dict(self.where))
        return tuple(filter(None, names))

    def column_of(self, dim: str) -> str | None:
        return dict(self.dims).get(dim)

    def for_labels(self, dim: str) -> Self:
        """Where a table lists a dimension, `column` is that of its labels."""
        dims = {dim: self.column or dim} if self.column or dim not in DIMS else {}
        return replace(self, column=None, dims=tuple((dims | dict(self.dims)).items()))

    @cached_property
    def _new_names(self) -> dict[str, str]:
        return {scalars.folded(old): new for old, new in self.rename}

    def renamed(self, label: str) -> str:
        return self._new_names.get(scalars.folded(label), label) if self.rename else label


TABLE_KEYS = (*(field.name for field in fields(TableSpec) if field.name != "dims"), *DIMS)


def _option(key: str, value: Any) -> Any:
    if key in _CHOICES:
        return scalars.choice(value, _CHOICES[key])
    if key in _SPELLINGS:
        words = tuple(word for word in _SPELLINGS[key] if word.isalpha())
        return _SPELLINGS[key].get(str(value)) or _SPELLINGS[key][scalars.choice(value, words)]
    if key == "missing":
        if value != "default" and not scalars.is_number(value):
            raise ScenarioError(f"give a number or `default`, not '{value}'. See also `gaps`.")
        return "default" if value == "default" else scalars.number(value)
    if key == "skip":
        return tuple(map(scalars.folded, _several(value)))
    if key == "header":
        return scalars.whole_number(value)
    if key == "times":
        if not 0 < abs(factor := scalars.number(value)) < float("inf"):
            raise ScenarioError(f"give a finite number other than 0, not '{value}'.")
        return factor
    if key in ("where", "rename") and not isinstance(value, Mapping):
        example = "Element: Production" if key == "where" else "US: United States"
        raise ScenarioError(f"give a mapping such as {{{example}}}, not '{value}'.")
    if key == "rename":
        return tuple((scalars.name(old), scalars.name(new)) for old, new in value.items())
    if key == "where":
        if any(not _several(cells) for cells in value.values()):
            raise ScenarioError("an empty list keeps no row. Give each column a value.")
        return tuple(
            (scalars.name(name), tuple(map(_cell, _several(cells))))
            for name, cells in value.items()
        )
    return os.fspath(value) if key == "table" else scalars.name(value)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _cell(value: Any) -> str:
    return str(value) if value == "" or isinstance(value, bool) else scalars.name(value)
