"""How the settings of several runs differ."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis.periods import on_common_periods
from evosim.scenario.parameters import INITIAL, REGIONAL

LONGEST = 200  # characters of one value
LISTS = ("shifts", "shared", "constraints", "links")  # whose entries each get a row


def differences(runs: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """A row for each key, and for each input that differs although no key shows it.

    Those come from a table that was edited, a value too large to record, or steering.
    """
    records = [json.loads(_note(ds, "configuration")) for ds in runs.values()]
    if not all(records):
        records = [{"solver": {}}] * len(runs)
    scenarios = [record.get("scenario") or {} for record in records]
    rows = dict(_differing("", scenarios))
    explained = [key.split(".") for key in (*rows, *_targets(list(rows), scenarios))]
    aligned = on_common_periods(list(runs.values()))
    given = any(json.loads(_note(ds, "plan")).get("initial") == "given" for ds in runs.values())
    initial = [INITIAL] if given else []  # otherwise it is a result
    for parameter in (*REGIONAL.values(), *initial):
        path = parameter.key.split(".")
        values = [ds.get(parameter.variable) for ds in aligned]
        known = any(
            all(b in (a, "*") for a, b in zip(key, path, strict=False)) for key in explained
        )
        if not known and any(unlike(values[0], other) for other in values[1:]):
            rows[f"{parameter.key} (stored values)"] = list(map(_extent, values))
    rows |= _differing("solver", [record["solver"] for record in records])
    # The space keeps a run's name from being read as that of a result.
    columns = ["setting", *(f"{name} " for name in runs)]
    return pd.DataFrame([(key, *values) for key, values in rows.items()], columns=columns)


def _note(ds: xr.Dataset, name: str) -> str:
    """JSON. A run that was picked out of a sweep has it as a variable, if at all."""
    return str(ds[name].item() if name in ds.variables else ds.attrs.get(name, "")) or "{}"


def _targets(keys: list[str], scenarios: list[dict[str, Any]]) -> Iterator[str]:
    """The inputs that differ because a shift, an entry or an exit does."""
    if any(key.split(".")[0] in ("entry", "exit") for key in keys):
        yield from ("capacity", "availability", "initial")
    for shifts in (each["shifts"] for each in scenarios if isinstance(each.get("shifts"), dict)):
        for name, shift in shifts.items():
            if isinstance(shift, dict) and any(f"{k}.".startswith(f"shifts.{name}.") for k in keys):
                yield str(shift.get("target"))


def _differing(key: str, values: Sequence[Any]) -> Iterator[tuple[str, list[str]]]:
    if all(value == values[0] for value in values):
        return
    if all(isinstance(value, dict) or (value is None and key in LISTS) for value in values):
        for name in dict.fromkeys(name for value in values for name in value or ()):
            inner = [(value or {}).get(name) for value in values]
            yield from _differing(f"{key}.{name}" if key else name, inner)
    else:
        yield key, [_shortened(_written(value)) for value in values]


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_written(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return "not set" if value is None else str(value)


def _shortened(text: str) -> str:
    half = LONGEST // 2
    return text if len(text) <= LONGEST else f"{text[:half]} … {text[-half:]}"


def unlike(first: xr.DataArray | None, second: xr.DataArray | None) -> bool:
    """Whether only one is given, or they differ where both have a value."""
    if first is None or second is None:
        return first is not second
    first, second = xr.align(first.reset_coords(drop=True), second.reset_coords(drop=True))
    return bool(((first != second) & first.notnull() & second.notnull()).any())


def _extent(values: xr.DataArray | None) -> str:
    if values is None:
        return "not set"
    if values.dtype.kind != "f":
        return _shortened(", ".join(map(str, pd.unique(values.values.ravel()))))
    known = values.values[~np.isnan(values.values)]
    if not known.size or known.min() == known.max():
        return "".join(f"{each:.6g}" for each in known[:1])
    return f"{known.min():.6g} to {known.max():.6g}, mean {known.mean():.6g}"
