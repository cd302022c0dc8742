"""What stands for each swept value in a Dataset. Different values have different labels."""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from evosim.scenario.description import abridged
from evosim.scenario.reading import scalars
from evosim.sweeps.encoding import encode

_KEY_OF_NAMES = re.compile(r"scenario\.(owner|leader|location|name|tags)\b")
_ELIDED = re.compile(r"<[^<>]+>")  # as `abridged` writes a value that is too long to show


def labels(values: Sequence[Any], key: str = "") -> np.ndarray:
    """Numbers if they all are, and otherwise text. `key` is the one that takes these values."""
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return np.array(values, np.int64)
    if all(map(_is_number, values)):
        numbers = [value if isinstance(value, float) else scalars.number(value) for value in values]
        spellings = map(str, values) if _KEY_OF_NAMES.match(key) else values
        # The owners 1.10 and 1.1 are two names, though they read as one number.
        if len(set(numbers)) == len(set(spellings)):
            return np.array(numbers, float)
    texts = {id(value): value for value in values}  # a grid repeats each value many times
    texts = {identity: label(value) for identity, value in texts.items()}
    return np.array([texts[id(value)] for value in values], object)


def label(value: Any) -> str:
    """The value as JSON. One that is too long to show has a digest of its content instead."""
    if isinstance(value, str):
        return '"null"' if value == "null" else value
    text = json.dumps(abridged(value), ensure_ascii=False)
    if not _ELIDED.search(text):
        return text
    digest = hashlib.blake2b(json.dumps(encode(value)).encode(), digest_size=5).hexdigest()
    shown = text.strip('"')
    return f"{shown} #{digest}"


def _is_number(value: Any) -> bool:
    """A name such as 007 is none."""
    bare = value.removesuffix("%") if isinstance(value, str) else value
    return scalars.is_number(bare) and not re.match(r"0\d", str(bare))
