"""Collects a scenario's faults, so that one refusal can list them all."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from reprlib import repr as brief
from typing import Any

from evosim.errors import ScenarioError, suggestion

MOST_PER_KEY = 10


@dataclass
class Problems:
    """`lines` gives the line of each dotted key in the file called `origin`."""

    origin: str = ""
    lines: Mapping[str, int] = field(default_factory=dict)
    found: list[str] = field(default_factory=list)

    def add(self, key: str, *messages: str) -> None:
        line = f"line {self.lines[key]}" if key in self.lines else ""
        place = ", ".join(filter(None, [self.origin, line, key]))
        if len(messages) > MOST_PER_KEY + 1:
            messages = (*messages[:MOST_PER_KEY], "and more like these.")
        self.found += [f"{place}: {message}" if place else message for message in messages]

    def under(self, key: str) -> "_Filing":
        """File a refusal under `key`, and carry on after the block."""
        return _Filing(self, key)

    def section(self, key: str, value: Any, known: Collection[str] | None = None) -> dict[str, Any]:
        """Return a mapping's entries that are set, noting any key that is not `known`."""
        if value is None:
            return {}
        if type(value) is not dict and not isinstance(value, Mapping):
            example = ", ".join(f"{name}: ..." for name in list(known or ["name"])[:2])
            self.add(key, f"expected a mapping such as {{{example}}}, not {brief(value)}.")
            return {}
        entries = {}
        for name, entry in value.items():
            name = str(name)
            if known is not None and name not in known:
                self.add(f"{key}.{name}".lstrip("."), f"unknown key. {suggestion(name, known)}")
            elif entry is not None:
                entries[name] = entry
        return entries

    def refuse(self) -> None:
        if self.found:
            raise ScenarioError(*dict.fromkeys(self.found))


class _Filing:
    """Entered for every key, so a class: `contextmanager` costs four times as much."""

    __slots__ = ("key", "problems")

    def __init__(self, problems: Problems, key: str) -> None:
        self.problems = problems
        self.key = key

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, ScenarioError):
            return False
        self.problems.add(self.key, *error.problems)
        return True
