"""A branch's shifts, entries and exits: kept as stored, or read again from the record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario import layering
from evosim.scenario.model import Scenario
from evosim.scenario.overrides import AMOUNTS, value_at
from evosim.scenario.reading.held import Held
from evosim.scenario.shifts.effects import Shift


def timed_keys(
    old: Scenario, record: Mapping[str, Any], written: dict[str, Any], periods: int
) -> dict[str, Any]:
    """The keys `shifts`, `entry` and `exit`, for a branch of so many `periods`.

    `written` is the `record` under the branch's overrides. A ramp's end is pinned there as well.
    """
    elided = [key for key in ("shifts", "entry", "exit") if isinstance(record.get(key), str)]
    for key in elided:
        if written.get(key) != record[key]:
            raise ScenarioError(f"{key}: it was too long to record, so a branch cannot change it.")
    read_again = {key: written.get(key) for key in ("entry", "exit") if key not in elided}
    before = _mapping(record.get("shifts"))
    after = _mapping(written.get("shifts"))
    stored_periods = len(old.time)
    ordered = list(old.shifts)
    for place, shift in old.later_shifts:
        ordered.insert(place, shift)

    shifts: dict[str, Any] = {}
    for shift in ordered:
        name = shift.name
        if name in read_again and name not in before:
            continue  # `entry` or `exit` made it, and will again
        is_unchanged = after.get(name) == before.get(name)
        comes_into_run = stored_periods <= shift.start < periods
        entry = _mapping(after.get(name))
        is_open_ramp = shift.kind == "ramp" and "ramp" in entry and entry.get("end") is None
        if is_open_ramp and periods != stored_periods and not comes_into_run:
            # It arrives in the run's last period, which must not move with the branch's.
            after[name] = entry | {"end": old.time.labels[min(shift.end, stored_periods - 1)]}
            written["shifts"] = after
        if is_unchanged and not (comes_into_run and name in after):
            # The key only has to be unique, since a stored shift has its own name.
            shifts[f"{name} {len(shifts)}"] = _extended(shift, stored_periods, periods)
        else:
            shifts[name] = _with_stored_amounts(
                after.get(name), before.get(name), shift, old, periods
            )
    taken_over = {shift.name for shift in ordered if shift.name in before}
    added = {name: entry for name, entry in after.items() if name not in taken_over}
    return read_again | {"shifts": shifts | added}


def _with_stored_amounts(
    entry: Any, recorded: Any, shift: Shift, old: Scenario, periods: int
) -> Any:
    """An overridden shift, with the run's own amounts for a table that may be gone or changed.

    They were stored only for the names and periods that it shifted, so those must be the same.
    """
    if shift.amounts is None or not isinstance(entry, Mapping) or not isinstance(recorded, Mapping):
        return entry
    extent = (entry.keys() | recorded.keys()) - {shift.kind, "per", "surprise"}
    if any(entry.get(key) != recorded.get(key) for key in extent):
        return entry
    key = next(key for key in AMOUNTS if key.startswith(shift.kind))
    amount = value_at(entry, key)
    if amount is None:
        return entry
    is_over = not shift.open_ended and shift.end < len(old.time)
    amounts: Any = _extended(shift, len(old.time), periods).amounts if is_over else shift.amounts
    parameter = old.parameters[shift.target]
    if parameter.across:
        amounts = amounts.take(0, 1 + parameter.dims.index(parameter.across))
    stored = layering.replaced(amount, value_at(recorded, key), Held(amounts, periods))
    kind, _, inner = key.partition(".")
    return {**entry, kind: {**entry[kind], inner: stored} if inner else stored}


def _mapping(value: Any) -> dict[str, Any]:
    return {str(k): v for k, v in value.items()} if isinstance(value, Mapping) else {}


def _extended(shift: Shift, stored: int, periods: int) -> Shift:
    """With amounts for so many `periods`, where it has them for the `stored` ones."""
    if shift.amounts is None or len(shift.amounts) == 1:
        return shift
    if periods > stored and (shift.open_ended or shift.end >= stored):
        raise ScenarioError(
            f"shifts.{shift.name}: its amounts end with the stored run. Override them with a table "
            "that covers the longer one."
        )
    return replace(shift, amounts=shift.amounts[np.arange(periods).clip(max=stored - 1)])
