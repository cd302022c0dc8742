"""Hydra's syntax for the values of a swept key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evosim.errors import ScenarioError
from evosim.scenario import overrides
from evosim.scenario.reading import yaml_text
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import built_in

_FUNCTION = re.compile(r"(range|choice|interval|sort|shuffle|glob|int|float)\((.*)\)")
_TOKEN = re.compile(r"""(?:^|(?<=[,\[{: ]))(?:"[^"]*"|'[^']*')|.""", re.S)


@dataclass
class SweptOverrides:
    fixed: list[tuple[str, Any]] = field(default_factory=list)
    grid: dict[str, list[Any]] = field(default_factory=dict)
    ranges: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, words: Iterable[str]) -> "SweptOverrides":
        parsed = cls()
        for key, text in map(overrides.split, words):
            function = _FUNCTION.fullmatch(text or "")
            items = [
                yaml_text.parse_value(i) for i in split(function[2] if function else text or "")
            ]
            if key in parsed.grid or key in parsed.ranges:
                raise ScenarioError(f"{key} is given twice. Keep one.")
            if function and function[1] == "interval":
                parsed.ranges[key] = items
            elif function:
                parsed.grid[key] = items if function[1] == "choice" else _by_hydra(key, function[0])
            elif len(items) > 1 and not (len(str(text)) < 250 and Path(str(text)).is_file()):
                parsed.grid[key] = items
            else:
                parsed.fixed.append((key, yaml_text.parse_value(text)))
        return parsed


def split(text: str) -> list[str]:
    """Cut at the commas that are outside all quotes and brackets."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if len(items) > 1 and not all(item.strip() for item in items):
        raise ScenarioError(f"'{text}' has an empty value. Remove the extra comma.")
    return [item.strip() for item in items]


def _by_hydra(key: str, text: str) -> list[Any]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"key={text}")
        value: Any = override.value()
        if hasattr(value, "filter"):
            return list(value.filter(list(built_in(key) if key in ("scenario", "solver") else [])))
        if hasattr(value, "step"):
            Limit.RUNS.enforce(int((value.stop - value.start) / value.step))
        return list(override.sweep_iterator()) if override.is_sweep_override() else [value]
    except (HydraException, ArithmeticError):
        raise ScenarioError(f"{key}: cannot read {text}. Try a,b,c or range(0,5).") from None
