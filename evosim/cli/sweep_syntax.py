"""Hydra's syntax for the values of a swept key."""

import math
import random
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from evosim.errors import ScenarioError
from evosim.scenario import layering, notices, overrides
from evosim.scenario.reading import yaml_text
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import built_in
from evosim.sweeps import design

_FUNCTION = re.compile(r"(range|choice|interval|sort|shuffle|glob|int|float|str|bool|tag)\((.*)\)")
_RANGE = re.compile(r"(?:(?:int|float)\(range\([^()]*\)\)|range\([^()]*\))")
_TOKEN = re.compile(r"""(?:^|(?<=[,\[{: ]))(?:"[^"]*"|'[^']*')|.""", re.S)

Options = Callable[[str], Iterable[str]]


def _built_in(key: str) -> Iterable[str]:
    return built_in(key) if key in ("scenario", "solver") else ()


@dataclass
class SweptOverrides:
    """`order` is that in which they were typed: each a place in `fixed`, or a swept key."""

    fixed: list[tuple[str, Any]] = field(default_factory=list)
    grid: dict[str, list[Any]] = field(default_factory=dict)
    ranges: dict[str, Any] = field(default_factory=dict)
    order: list[int | str] = field(default_factory=list)

    @classmethod
    def parse(cls, words: Iterable[str], options: Options = _built_in) -> "SweptOverrides":
        """`options` lists a config group, for `glob`."""
        parsed = cls()
        for key, text in map(overrides.split, words):
            function = _FUNCTION.fullmatch(text or "")
            listed = function[2] if function else text or ""
            nested = function and function[1] not in ("choice", "interval")
            items = [] if nested else _items(key, listed)
            if key in parsed.grid or key in parsed.ranges:
                if not names_some_entries(text):
                    raise ScenarioError(f"{key} is given twice. Keep one.")
                parsed.order.append(len(parsed.fixed))
                parsed.fixed.append((key, overrides.read_value(text)))
                continue
            if function and function[1] == "interval" and "=" not in function[2]:
                parsed.ranges[key] = items
            elif function and re.search(r"\binterval\(", function[0]):
                parsed.ranges[key] = _interval(key, function[0])
            elif function:
                plain = function[1] == "choice"
                parsed.grid[key] = items if plain else _choices(key, function[0], options)
            elif len(items) > 1 and not _is_file(str(text)):
                parsed.grid[key] = items
            else:
                parsed.fixed.append((key, overrides.read_value(text)))
            is_swept = key in parsed.grid or key in parsed.ranges
            parsed.order.append(key if is_swept else len(parsed.fixed) - 1)
        return parsed

    def axes(self) -> list[design.Factor]:
        return [design.axis(key, values) for key, values in self.grid.items()]


def names_some_entries(text: str | None) -> bool:
    """Whether this is one value, and one that may leave the key's other entries as they are."""
    if not text or not text.startswith("{") or len(split(text)) > 1:
        return False
    return layering.may_be_partial(yaml_text.parse_value(text))


def _items(key: str, text: str) -> list[Any]:
    items = split(text)
    bare = [item for item in items if item[:1] not in "[{'\""]
    is_cut = len(items) > 1 and any(item.count("(") != item.count(")") for item in bare)
    if is_cut and not _is_file(text):
        raise ScenarioError(
            f"{key}: cannot read {text}. List the values, as in 0,0.5,1, or use a range such as "
            "range(0,1.25,0.25), which leaves out its end. Quote a name that holds a comma."
        )
    return [yaml_text.parse_value(item) for item in items]


def _is_file(text: str) -> bool:
    return len(text) < 250 and Path(text).is_file()


def split(text: str) -> list[str]:
    """Cut at the commas that are outside all quotes and brackets."""
    items = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if len(items) > 1 and not all(item.strip() for item in items):
        raise ScenarioError(f"'{text}' has an empty value. Remove the extra comma.")
    return [item.strip() for item in items]


def _by_hydra(key: str, text: str) -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        return OverridesParser.create().parse_override(f"key={text}")
    except (HydraException, ArithmeticError, ValueError, TypeError):
        raise ScenarioError(f"{key}: cannot read {text}. Try a,b,c or range(0,5).") from None


def _interval(key: str, text: str) -> list[Any]:
    span = _by_hydra(key, text).value()
    if unknown := set(span.tags) - {"log"}:
        raise ScenarioError(f"{key}: the tag '{min(unknown)}' means nothing here. Only `log` does.")
    tags = list(span.tags)
    if isinstance(span.start, int):
        tags.append("int")
    return [span.start, span.end, *tags]


def _choices(key: str, text: str, options: Options) -> list[Any]:
    # Hydra's own ranges step in binary fractions, and it sorts them by moving their ends.
    override = _by_hydra(key, _RANGE.sub(lambda found: _spelt_out(key, found), text))
    value = override.value()
    if hasattr(value, "filter"):
        return list(value.filter(list(options(key))))
    if getattr(value, "tags", None):
        notices.say(f"{key}: the tag '{min(value.tags)}' has no effect, except on an interval.")
    if not override.is_sweep_override():
        return [value]
    if not hasattr(value, "step"):
        return [getattr(each, "text", each) for each in override.sweep_iterator()]
    values = _steps(key, value)
    return random.sample(values, len(values)) if value.shuffle else values


def _spelt_out(key: str, found: re.Match[str]) -> str:
    """A range that is to be sorted, as the choice of its values."""
    if "sort(" not in found.string[: found.start()]:
        return found[0]
    return f"choice({','.join(map(repr, _steps(key, _by_hydra(key, found[0]).value())))})"


def _steps(key: str, span: Any) -> list[Any]:
    given = span.start, span.stop, span.step
    if any(isinstance(number, bool) for number in given):
        raise ScenarioError(f"{key}: a range takes numbers, as in range(0,5).")
    if not span.step or not all(map(math.isfinite, given)):
        raise ScenarioError(f"{key}: cannot read a range with a step of 0, or without an end.")
    start, stop, step = (Decimal(repr(number)) for number in given)
    count = Limit.RUNS.enforce(max(math.ceil((stop - start) / step), 0))
    kind = int if all(isinstance(number, int) for number in given) else float
    return [kind(start + k * step) for k in range(count)]
