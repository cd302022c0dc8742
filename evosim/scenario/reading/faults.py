"""Collects a scenario's faults, so that one refusal can list them all."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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

    @contextmanager
    def under(self, key: str) -> Iterator[None]:
        """File a refusal under `key`, and carry on after the block."""
        try:
            yield
        except ScenarioError as error:
            self.add(key, *error.problems)

    def section(self, key: str, value: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
        """Return a mapping's entries that are set, noting any key that is not `known`."""
        if value is None:
            return {}
        if not isinstance(value, Mapping):
            example = ", ".join(f"{name}: ..." for name in list(known or ["name"])[:2])
            self.add(key, f"expected a mapping such as {{{example}}}, not {brief(value)}.")
            return {}
        entries = {str(name): entry for name, entry in value.items()}
        for name in [name for name in entries if known is not None and name not in known]:
            self.add(f"{key}.{name}".lstrip("."), f"unknown key. {suggestion(name, known or ())}")
            del entries[name]
        return {name: entry for name, entry in entries.items() if entry is not None}

    def refuse(self) -> None:
        if self.found:
            raise ScenarioError(*dict.fromkeys(self.found))
