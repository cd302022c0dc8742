"""YAML as data: names stay as typed, keys are unique, tags are refused and size is bounded.

A scalar becomes a number only if it prints back the same. So NO, 007 and 1e-3 all stay text, and
whoever expects a number reads it as one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from evosim.errors import ScenarioError
from evosim.scenario.reading.size_limits import Limit

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "map", "seq")}
_DECIMAL = re.compile(r"-?[0-9]{1,18}(\.[0-9]+)?(e[-+][0-9]+)?")
_QUOTED_OR_COLON = re.compile(r"""("[^"]*"|'[^']*')|(?<=[{,])\s*([^{}\[\],:'"]+):(?=\S)""")


def parse(text: str) -> tuple[Any, dict[str, int]]:
    """Return the document, and the line of each dotted key."""
    reader = _Reader(yaml.parse(text, _LOADER))
    documents = []
    try:
        for event in reader.events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(reader.node(next(reader.events), "", 0))
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):  # the scanner looks ahead, and has a limit of its own
            Limit.NESTING.enforce(Limit.NESTING.most + 1)
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ScenarioError(
            f"{line}not valid YAML ({error.problem}). Check the brackets and quotes, and "
            "use plain spaces, not tabs or non-breaking ones."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise ScenarioError("it holds characters that are not text. Save it as UTF-8.") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        reader.faults.append("it holds several documents. Remove the --- between them.")
    if reader.faults:
        raise ScenarioError(*reader.faults)
    return (documents[0] if documents else None), reader.lines


def parse_value(text: str | None) -> Any:
    """Read a value as a scenario file would, and Hydra's `{a:1}` without its space too."""
    if text is None or text in ("", "null"):
        return None
    if text[0] not in "[{'\"":
        return parse(text)[0] if re.fullmatch(r"-?\d[\d.e+-]*", text) else text
    if "{" in text:
        text = _QUOTED_OR_COLON.sub(lambda match: match[1] or f"{match[2]}: ", text)
    try:
        return parse(text)[0]
    except ScenarioError as error:
        raise ScenarioError(f"the override value {text[:80]}: {error}") from None


def _typed(text: str) -> Any:
    if match := _DECIMAL.fullmatch(text):
        value = float(text) if match[1] or match[2] else int(text)
        if repr(value) == text:
            return value
    return None if text in ("", "~") else text


@dataclass
class _Reader:
    """Builds from the parser's events, so that a limit is met before the memory is spent."""

    events: Iterator[Any]
    lines: dict[str, int] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    anchors: dict[str, tuple[Any, int, int]] = field(default_factory=dict)
    values: int = 0
    deepest: int = 0

    def node(self, event: Any, key: str, depth: int) -> Any:
        line = event.start_mark.line + 1
        before = self.values
        outer = self.deepest
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ScenarioError(f"line {line}: no earlier &{event.anchor} defines this alias.")
            value, size, height = self.anchors[event.anchor]
            self.values = Limit.YAML_VALUES.enforce(before + size)
            self.deepest = max(outer, Limit.NESTING.enforce(depth + height))
            return value
        self.values = Limit.YAML_VALUES.enforce(before + 1)
        self.deepest = Limit.NESTING.enforce(depth)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            self.faults.append(f"line {line}: remove the tag {event.tag}; a scenario is only data.")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _typed(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.node(item, key, depth + 1) for item in self._children()]
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise ScenarioError(f"line {line}: a key must be a name. Put it in quotes.")
            key = f"{parent}.{event.value}".lstrip(".")
            if event.value in entries:
                first = self.lines[key]
                self.faults.append(f"line {line}: {key} is already on line {first}. Keep one.")
            self.lines[key] = line
            following = next(self.events)
            value = self.node(following, key, depth + 1)
            if event.value == "<<" and not event.style:
                parts = value if isinstance(value, list) else [value]
                if not all(isinstance(part, dict) for part in parts):
                    raise ScenarioError(f"line {line}: << can merge only mappings.")
                for part in parts:
                    merged = part | merged
            else:
                unset = value == "null" and not getattr(following, "style", None)
                entries[event.value] = None if unset else value
        return merged | entries
