"""The mapping that points to a table, and says how to read it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from evosim.errors import ScenarioError, suggestion
from evosim.scenario.reading import scalars

DIMS = ("time", "firm", "commodity")
_CHOICES = {
    "across": DIMS,
    "gaps": ("error", "hold", "interpolate"),
    "others": ("error", "ignore"),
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


@dataclass(frozen=True)
class TableSpec:
    """docs/tables.md explains each key. `time`, `firm` and `commodity` name columns."""

    table: str
    column: str | None = None
    time: str | None = None
    firm: str | None = None
    commodity: str | None = None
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

    @classmethod
    def read(cls, mapping: Mapping[str, Any]) -> Self:
        given, faults = {}, []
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
        return cls(**given)

    @property
    def named_columns(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.column, self.time, self.firm, self.commodity)))


TABLE_KEYS = tuple(field.name for field in fields(TableSpec))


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
        return tuple(map(scalars.folded, value if isinstance(value, list | tuple) else [value]))
    return os.fspath(value) if key == "table" else scalars.name(value)
