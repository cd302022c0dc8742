"""`${...}` in configuration: live in a trusted file, and plain text anywhere else."""

import re
from collections.abc import Callable, Mapping
from typing import Any


class Interpolation(str):
    """Text with `${...}` from a trusted file. Any other text is inert."""


def each_text(tree: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(tree, Mapping):
        return {key: each_text(value, change) for key, value in tree.items()}
    if isinstance(tree, list):
        return [each_text(value, change) for value in tree]
    return change(tree) if isinstance(tree, str) else tree


def trusted(tree: Any) -> Any:
    return each_text(tree, lambda text: Interpolation(text) if "${" in text else text)


def interpolations(tree: Any) -> list[str]:
    found: list[str] = []
    each_text(tree, lambda text: found.append(text) if isinstance(text, Interpolation) else None)
    return found


def escaped(text: str) -> str:
    """What OmegaConf resolves to this very text, unless it is an `Interpolation`."""
    if isinstance(text, Interpolation):
        return str(text)
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
