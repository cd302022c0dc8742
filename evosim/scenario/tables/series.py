"""Rows that differ in a column which the scenario ignores, and so may be different series."""

import json
import re
from collections.abc import Iterable

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.scenario import notices
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.grid import Coded, Indices, Mask, coded, combined
from evosim.scenario.tables.layout import Layout, is_aside, row_labels, words_of
from evosim.scenario.tables.numbers import MISSING, looks_numeric
from evosim.scenario.tables.sheet import Sheet

# Headings that say what is measured.
_MEASURES = {"unit", "uom", "einheit", "unité", "unidad", "currency", "measure", "element"}
_MEASURES |= {"indicator", "variable", "serie", "item", "flow"}
_OWN_UNITS = "commodity"  # the dimension along which units may differ


def quoted(text: str) -> str:
    """Text as it must be written inside YAML's brackets."""
    plain = re.fullmatch(r"[^\W\d][\w .()/-]*|[1-9]\d*", text)
    special = text.lower() in ("null", "true", "false", "yes", "no", "on", "off")
    return text if plain and not special else json.dumps(text, ensure_ascii=False)


def _bracketed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(quoted, texts))}]"


def check(
    cells: Cells,
    chosen: Sheet,
    kept: Mask,
    layout: Layout,
    columns: Indices,
    used: Indices,
    slots: Indices,
) -> None:
    """Refuse to mix series. The `used` cells have values, and go to the entries `slots`.

    The cells are those of `columns` in the `kept` rows of `chosen`.
    """
    if not used.size:
        return
    _refuse_repeated_headings(cells, chosen, layout, columns, used)
    # Where a row is a whole series, even its source tells it from another.
    sources = [k for k in layout.ignored if "source" in words_of(chosen.header[k])]
    candidates = [k for k in layout.ignored if k not in columns and _describes(chosen, k)]
    if layout.across == "time":
        candidates += sources
    if not candidates:
        return
    rows, each = np.unique(np.flatnonzero(kept)[used // len(columns)], return_inverse=True)
    seen = {k: _loosely(chosen.column(k)) for k in candidates}
    seen = {k: column for k, column in seen.items() if np.ptp(column.codes[rows])}
    if not seen:
        return
    down = {
        dim: _loosely(row_labels(chosen, cells.spec, k)).codes for dim, k in layout.down.items()
    }
    # An entry is a period with its names, and a group is those names alone.
    entries = combined(len(chosen.rows), *down.values())
    groups = combined(len(rows), *(codes[rows] for dim, codes in down.items() if dim != "time"))
    grid = np.empty(slots.max() + 1)
    grid[slots] = cells.values[used]
    agree = not cells.spec.aggregate and bool((grid[slots] == cells.values[used]).all())

    # A column that differs within one entry proves a mix. Some others only suggest one.
    mixed: list[int] = []
    suspect: list[int] = []
    for k, column in seen.items():
        codes = column.codes[rows]
        measure = bool(words_of(chosen.header[k]) & _MEASURES)
        within = _varies(codes, groups)
        by_commodity = _OWN_UNITS in down and not _varies(codes, down[_OWN_UNITS][rows])
        distinct = np.unique(codes).size
        if within and agree and _one_suffices(codes[each], groups[each], slots):
            continue
        if within:
            if measure or _varies(column.codes, entries):
                mixed.append(k)
            elif distinct <= max(2, len(rows) // 2):
                suspect.append(k)
        elif measure and not by_commodity and (distinct < groups.max() + 1 or distinct == 2):
            if _varies(column.codes, entries):
                mixed.append(k)
            else:
                suspect.append(k)
    if mixed:
        raise ScenarioError(_refusal(cells, chosen, {k: seen[k].take(rows) for k in mixed}, groups))
    for k in suspect:
        values = seen[k].take(rows).present()
        notices.say(
            f"rows of {chosen.origin} that differ in {chosen.title(k)} ({listing(values, 4)}) are "
            f"read together. If that is right, add `skip: [{quoted(chosen.name(k))}]`; if not, "
            "choose with `where`."
        )


def _describes(sheet: Sheet, k: int) -> bool:
    """Whether a column could say which series a row belongs to, unlike notes and other values."""
    heading = sheet.header[k]
    if is_aside(heading):
        return False
    if not sheet.has_numbers(k):
        return True
    cells = sheet.column(k).present()
    if words_of(heading) & {"code", "id"}:
        return not words_of(heading) & {"year", "month", "time", "date", "period"}
    return 2 * sum(looks_numeric(cell) or cell.lower() in MISSING for cell in cells) <= len(cells)


def _loosely(column: Coded) -> Coded:
    """With one code for spellings that differ only in case or padding."""
    merged = coded(list(map(folded, column.labels))).codes
    first = np.unique(merged, return_index=True)[1]
    return Coded([column.labels[k] for k in first], merged[column.codes])


def _varies(codes: Indices, groups: Indices) -> bool:
    """Whether any group has more than one code."""
    one = np.empty(groups.max() + 1, np.intp)
    one[groups] = codes
    return bool((one[groups] != codes).any())


def _one_suffices(codes: Indices, groups: Indices, slots: Indices) -> bool:
    """Whether in each group one of the series alone has all of the entries."""
    series = combined(len(codes), groups, codes)

    def entries(by: Indices) -> Indices:
        return np.bincount(by[np.unique(combined(len(by), by, slots), return_index=True)[1]])[by]

    return np.unique(groups[entries(series) == entries(groups)]).size == groups.max() + 1


def _refusal(cells: Cells, sheet: Sheet, mixed: dict[int, Coded], groups: Indices) -> str:
    """Name the columns, and a `where` that leaves one series for as many names as possible."""
    left = np.ones(len(groups), bool)
    where = {n: list(v) for n, v in cells.spec.where}

    def clarity(k: int) -> tuple[bool, bool, bool]:
        words = words_of(sheet.header[k])
        shared = _varies(groups, mixed[k].codes) or not groups.any()
        return not shared, bool(words & {"code", "id"}), "unit" in words

    order = sorted(mixed, key=clarity)
    for k in order:
        labels, codes = mixed[k].take(left)
        if np.ptp(codes):
            pairs = np.unique(combined(len(codes), groups[left], codes), return_index=True)[1]
            reach = np.bincount(codes[pairs])[codes]
            best = [codes[np.lexsort((-np.bincount(codes)[codes], -reach))[0]]]
            if reach.max() == 1:  # each name has codes of its own
                best = codes[np.unique(groups[left], return_index=True)[1]].tolist()
            where[sheet.name(k)] = [labels[code] for code in best]
            left &= np.isin(mixed[k].codes, best)
    found = listing((f"{sheet.title(k)} ({listing(mixed[k].present(), 5)})" for k in order), 5)
    choice = ", ".join(
        f"{quoted(name)}: {_bracketed(values) if values[1:] else quoted(values[0])}"
        for name, values in where.items()
    )
    return (
        f"{sheet.origin} holds several series: its rows differ in {found}. Choose one, as in "
        f"`where: {{{choice}}}`. If such a column holds the scenario's names, say which dimension "
        "it is; to combine series, list them in `where` and add `aggregate`."
    )


def _refuse_repeated_headings(
    cells: Cells, sheet: Sheet, layout: Layout, columns: Indices, used: Indices
) -> None:
    if not layout.across:
        return
    width = len(columns)
    twins = dict[object, list[int]]()
    codes = cells.labels[layout.across][1]
    for j in np.unique(used % width).tolist():
        twins.setdefault((folded(sheet.header[columns[j]]), codes[j]), []).append(j)
    rows = np.unique(used // width)
    block = cells.values.reshape(-1, width)
    repeated = [
        [int(columns[j]) for j in group]
        for group in twins.values()
        if not all(np.array_equal(block[rows, group[0]], block[rows, j], True) for j in group[1:])
    ]
    if repeated:
        extra = [sheet.name(k) for group in repeated for k in group[1:]]
        raise ScenarioError(
            f"{sheet.origin}: the columns {listing(map(sheet.name, repeated[0]))} are all headed "
            f"'{sheet.header[repeated[0][0]]}', and differ. Leave some out by their letters: "
            f"`skip: {_bracketed([*cells.spec.skip, *extra])}` keeps the first of each heading."
        )


def contrast(sheet: Sheet, layout: Layout, columns: Indices, one: int, other: int) -> str | None:
    """A remedy for two cells of one entry, if an ignored column tells their rows apart."""
    for k in layout.ignored:
        labels, codes = sheet.column(k).take([one // len(columns), other // len(columns)])
        if codes[0] != codes[1] and k not in columns:
            choice = f"{quoted(sheet.name(k))}: {quoted(labels[codes[0]])}"
            return f"They differ in {sheet.title(k)}: choose with `where: {{{choice}}}`"
    return None
