"""A configuration as JSON, for people to read. The trajectory's variables hold the data in full."""

import json
from collections.abc import Mapping
from math import inf, isfinite
from typing import Any

import numpy as np

from evosim.market.options import SolverOptions

LONGEST_SHOWN = 200  # entries of one list or mapping
DEEPEST_SHOWN = 12
_INFINITE = {inf: ".inf", -inf: "-.inf"}
_NUMPY = np.generic | np.ndarray
_NAMED = dict | Mapping
_LISTED = list | tuple

as_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode


def described(content: Mapping[str, Any], options: SolverOptions) -> str:
    return as_json({"scenario": abridged(content), "solver": vars(options)})


def abridged(value: Any, depth: int = 0) -> Any:
    """A JSON-ready copy, with large values elided."""
    if type(value) in (str, int):
        return value
    if type(value) is float:
        return value if isfinite(value) else _INFINITE.get(value, "nan")
    if isinstance(value, _NUMPY):
        return _array(value, depth)
    if isinstance(value, _NAMED):
        if _is_large(value.values(), depth):
            return f"<{len(value):,} entries>"
        return _entries(value, depth + 1)
    if isinstance(value, _LISTED):
        if _is_large(value, depth):
            return f"<{len(value):,} entries>"
        return [abridged(entry, depth + 1) for entry in value]
    if isinstance(value, float):
        return abridged(float(value))
    if value is None or isinstance(value, str | int):
        return value
    return _by_shape(value) if hasattr(value, "shape") else str(value)


def _entries(section: Mapping[Any, Any], depth: int) -> dict[str, Any]:
    """Beside an array that is too large to show, a section's other arrays would tell little."""
    entries = dict[str, Any]()
    arrays = []
    largest = 0
    for key, entry in section.items():
        if type(entry) is np.ndarray and entry.ndim:
            arrays.append(str(key))
            entries[str(key)] = entry
            largest = max(largest, entry.size)
        else:
            entries[str(key)] = abridged(entry, depth)
    for key in arrays:
        entries[key] = (
            _by_shape(entries[key]) if largest > LONGEST_SHOWN else _array(entries[key], depth)
        )
    return entries


def _is_large(parts: Any, depth: int) -> bool:
    if len(parts) > LONGEST_SHOWN or depth > DEEPEST_SHOWN:
        return True
    inner = 0
    for part in parts:
        inner += len(part) if isinstance(part, list) else 0
    return inner > 10 * LONGEST_SHOWN


def _array(values: Any, depth: int) -> Any:
    if values.size > LONGEST_SHOWN:
        return _by_shape(values)
    if type(values) is np.ndarray and values.dtype == float:
        if values.ndim == 1:
            return [
                each if isfinite(each) else _INFINITE.get(each, "nan") for each in values.tolist()
            ]
        if np.count_nonzero(np.isfinite(values)) == values.size > 0:
            return values.tolist()
    plain = values.astype(str).tolist() if values.dtype.kind == "M" else values.tolist()
    return _by_shape(plain) if isinstance(plain, _NUMPY) else abridged(plain, depth)


def _by_shape(value: Any) -> str:
    return f"<{type(value).__name__} {value.shape}>"
