"""Overrides that change nothing, and those that a later one erases."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from evosim.errors import listing
from evosim.scenario import layering
from evosim.scenario.model import Scenario
from evosim.scenario.named_entries import EntryReader
from evosim.scenario.overrides import AMOUNTS, Edit
from evosim.scenario.reading import scalars
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import is_table

ALREADY = "it has that value already"


@dataclass
class _Fate:
    """What became of one edit."""

    edit: Edit
    is_idle: bool = False
    is_unselected: bool = False  # it gives a shift amounts only for entries that it leaves alone
    erased_by: Collection[int] = ()  # the later overrides that leave nothing of it


def warnings(
    keys: Sequence[str],
    edits: Sequence[Edit],
    scenario: Scenario,
    content: Mapping[str, Any],
    tables: Tables,
) -> Iterator[tuple[int, str]]:
    """Each idle override's place among the `keys`, with its warning."""
    by_key: dict[str, list[_Fate]] = {}
    by_override: dict[int, list[_Fate]] = {}
    for fate in map(_Fate, edits):
        by_key.setdefault(fate.edit.key, []).append(fate)
        by_override.setdefault(fate.edit.override, []).append(fate)
    reader_of = partial(EntryReader.of, scenario=scenario, content=content, tables=tables)
    for key, fates in by_key.items():
        reader = reader_of(key)
        # What a links table holds is not among the edits, so a removal there may well act.
        if not (key.startswith("links.") and is_table(content.get("links"))):
            _find_idle(fates, reader, is_drawn=bool(content.get("generator")))
        if reader and key.startswith("shifts."):
            _find_unselected(fates, reader, key)
        _find_erased(fates, reader)
        _find_erased_from_above(key, by_key)

    erasers = {later for fates in by_key.values() for fate in fates for later in fate.erased_by}
    for place, fates in by_override.items():
        if why := _why_idle(fates, keys, scenario, erases_others=place in erasers):
            yield place, f"{keys[place]} has no effect{why}."


def _why_idle(
    fates: Sequence[_Fate], keys: Sequence[str], scenario: Scenario, erases_others: bool
) -> str:
    """The end of the warning for an override whose edits met these fates; '' if it acts."""
    acting = [fate for fate in fates if not fate.is_idle] or fates
    only_removes = all(fate.edit.given is None for fate in fates)
    if all(fate.erased_by for fate in acting):
        later = sorted({override for fate in acting for override in fate.erased_by})
        named = listing(dict.fromkeys(keys[override] for override in later))
        return f", because a later override erases it: {named}"
    if all(fate.edit.key.startswith("links.") for fate in fates) and not scenario.names.link:
        return "" if only_removes else ", because there are no links"
    if any(fate.is_unselected for fate in fates):
        return " on names that the shift does not select"
    if all(fate.is_idle for fate in fates) and not erases_others:
        return ", because there is nothing to remove" if only_removes else f", because {ALREADY}"
    return ""


def _find_idle(fates: Sequence[_Fate], reader: EntryReader | None, is_drawn: bool) -> None:
    """Mark the edits of one key that give it what it had."""
    current = None
    for fate in fates:
        before = fate.edit.before
        given = fate.edit.given
        fate.is_idle = _is_same(before, given)
        if reader is None or given is None or (fate is fates[0] and _replaces_table(fate.edit)):
            current = None
            continue
        if fate is fates[0]:
            current = _with_default(reader, before, is_drawn)
        new = reader.read(given)
        if new is None or current is None or np.isnan(new).all():
            current = new
            continue
        fate.is_idle |= bool((np.isnan(new) | (new == current)).all())
        current = np.where(np.isnan(new), current, new)


def _find_unselected(fates: Sequence[_Fate], reader: EntryReader, key: str) -> None:
    """Mark the edits of a shift's amount that name only entries which it does not choose."""
    scenario = reader.scenario
    parameter = reader.parameter
    for shift in scenario.shifts:
        if key in (f"shifts.{shift.name}.{amount}" for amount in AMOUNTS):
            selected: Any = shift.chosen(scenario.shape(parameter.dims))
            if parameter.across:
                selected = selected.any(axis=parameter.dims.index(parameter.across))
            for fate in fates:
                named = reader.named(fate.edit.given)
                fate.is_unselected = named is not None and not (named & selected).any()


def _replaces_table(edit: Edit) -> bool:
    """A table that no run needs is not read just for a warning: it may be large."""
    return is_table(edit.before) and not layering.is_by_name(edit.given)


def _with_default(reader: EntryReader, value: Any, is_drawn: bool) -> np.ndarray | None:
    """An optional key acts by being there, even at its default: it adds results, or says so."""
    values = reader.read(value)
    parameter = reader.parameter
    is_switched_on = value is not None or not parameter.optional
    if values is None or parameter.default is None or is_drawn or not is_switched_on:
        return values
    return np.where(np.isnan(values), parameter.default, values)


def _is_same(old: Any, new: Any) -> bool:
    """Of plain values. Arrays and the like are left to their reader."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return old.keys() == new.keys() and all(_is_same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, str) or isinstance(new, str):
        return isinstance(old, str | int | float) and str(old) == str(new)
    if scalars.is_number(old) and scalars.is_number(new):
        return bool(old == new)
    return old is None and new is None


def _find_erased(fates: Sequence[_Fate], reader: EntryReader | None) -> None:
    """Mark the edits of one key whose every entry a later edit names too."""
    if len(fates) < 2:
        return
    last_writer = np.array(-1)  # for each entry, the override that has the last word so far
    for fate in reversed(fates):
        named = np.array(True) if reader is None else reader.named(fate.edit.given)
        if named is None:  # what can no longer be read is gone only if nothing shows through
            if (last_writer >= 0).all():
                fate.erased_by = set(last_writer.flat)
            continue
        named, writers = np.broadcast_arrays(named, last_writer)
        later = set(writers[named].tolist())
        # Removing a key clears the way for what follows, so that is no waste.
        if later.isdisjoint({-1, fate.edit.override}) and fate.edit.given is not None:
            fate.erased_by = later
        last_writer = np.where(named & (writers < 0), fate.edit.override, writers)


def _find_erased_from_above(key: str, by_key: Mapping[str, Sequence[_Fate]]) -> None:
    """Mark the edits of a key that went with its section, as when its shift is removed."""
    parts = key.split(".")
    for length in range(1, len(parts)):
        above = by_key.get(".".join(parts[:length]), ())
        wiping = [fate.edit for fate in above if _wipes(fate.edit)]
        for fate in by_key[key]:
            later = [edit.override for edit in wiping if edit.override > fate.edit.override]
            fate.erased_by = fate.erased_by or later[:1]


def _wipes(edit: Edit) -> bool:
    return not layering.may_be_partial(edit.given) or is_table(edit.given)
