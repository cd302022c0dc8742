"""The cells of a sheet that a scenario asks for."""

from collections.abc import Callable
from functools import partial

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.market.declaration import Parameter
from evosim.scenario import notices
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import INITIAL
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables import periods, series
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.grid import Coded, coded
from evosim.scenario.tables.header import Clues
from evosim.scenario.tables.layout import (
    Layout,
    chosen_rows,
    find_layout,
    is_aside,
    is_total,
    row_labels,
)
from evosim.scenario.tables.numbers import decimal_mark, read_numbers, unflagged
from evosim.scenario.tables.sheet import Sheet
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array


def read_cells(whole: Sheet, clues: Clues, parameter: Parameter) -> tuple[Cells, str]:
    """Return the cells, and how the table was understood."""
    spec = clues.spec
    time = clues.axes["time"]
    assert isinstance(time, Timeline)
    layout = find_layout(whole, clues, timed=parameter.key != INITIAL.key)
    chosen = chosen_rows(whole, spec, list(layout.down.values()))
    _check_renames(whole, layout, clues)
    down = {dim: row_labels(chosen, spec, k) for dim, k in layout.down.items()}
    columns = np.array(layout.values + _undated_columns(chosen, layout))
    headings = coded([spec.renamed(whole.header[k]) or whole.name(k) for k in columns])

    # Only what can matter is parsed, which is little of a bulk download.
    kept = np.ones(len(chosen.rows), bool)
    wanted = np.ones(len(columns), bool)
    placed = None
    if spec.others == "ignore":
        for dim in down.keys() & parameter.own_dims:
            kept &= down[dim].test(partial(_is_blank_or_known, clues.axes[dim]))
    if "time" in down:
        names = [column.codes for dim, column in down.items() if dim != "time"]
        down["time"], placed = periods.locate(down["time"], names, time, spec.dates, whole.origin)
    elif layout.across == "time":
        headings, placed = periods.locate(headings, [], time, spec.dates, whole.origin)
        placed.fit[headings.codes[len(layout.values) :]] = periods.Fit.UNREAD
    inside = np.ones(1, bool) if placed is None else ~np.isin(placed.fit, periods.OUTSIDE)
    if spec.gaps == "error" and "time" in down:
        kept &= inside[down["time"].codes]
    elif spec.gaps == "error" and layout.across == "time":
        wanted = inside[headings.codes]

    # The cells run row by row, each with a label on every dimension.
    sheet = chosen.only(kept)
    columns = columns[wanted]
    width = int(wanted.sum())
    labels = {dim: Coded(c.labels, np.repeat(c.codes[kept], width)) for dim, c in down.items()}
    if layout.across:
        labels[layout.across] = headings.take(np.tile(np.flatnonzero(wanted), len(sheet.rows)))

    def place(k: int) -> str:
        row, column = divmod(int(k), width)
        return f"{sheet.origin} row {sheet.line(row)}, column {sheet.title(columns[column])}"

    texts = _texts(sheet, columns.tolist())
    cells = Cells(dict(labels), np.empty(0), place, sheet.origin, spec, placed)
    if parameter.from_text:
        cells.values = _names(texts, cells, parameter.from_text)
        kind = "names"
    else:
        texts = list(map(unflagged, texts)) if spec.flags == "ignore" else texts
        counted = inside[labels["time"].codes] if placed else np.ones(len(texts), bool)
        others = whole.all_cells([k for k in whole.columns if k not in layout.down.values()])
        mark = spec.decimal or decimal_mark(texts, counted, others, sheet.grid.plain, place)
        cells.values, cells.unread = read_numbers(texts, mark)
        cells.values *= spec.times
        kind = f"decimal '{mark}'"
    cells.headings = {dim: whole.name(k) for dim, k in layout.down.items()}
    cells.check_series = partial(series.check, cells, chosen, kept, layout, columns)
    cells.contrast = partial(series.contrast, sheet, layout, columns)
    if sheet.grid.hides_errors and (spec.missing is not None or spec.gaps != "error"):
        notices.say(
            f"in {sheet.origin}, an error such as #REF! reads as an empty cell. Save it as .xlsx."
        )
    facts = [sheet.description, f"{len(chosen.rows):,} rows", layout.describe(sheet), kind]
    if sheet.notes:
        facts.append(f"passed over rows {listing(sorted(sheet.notes))}")
    return cells, "; ".join(facts)


def _is_blank_or_known(axis: Axis, name: str) -> bool:
    return not name or axis.find(name) is not None


def _texts(sheet: Sheet, columns: list[int]) -> list[str]:
    """The cells of these columns, row by row."""
    if not any(k in sheet.made for k in columns):
        return sheet.grid.texts(sheet.rows, columns)
    each = [sheet.column(k) for k in columns]
    return [labels[codes[row]] for row in range(len(sheet.rows)) for labels, codes in each]


def _undated_columns(sheet: Sheet, layout: Layout) -> list[int]:
    """Columns of numbers among the periods whose headings name none, but may be meant to."""
    if layout.across != "time":
        return []
    return [
        k
        for k in layout.ignored
        if (k > layout.values[0] or any(map(str.isdigit, sheet.header[k])))
        and not (k in sheet.made or is_total(sheet.header[k]) or is_aside(sheet.header[k]))
        and sheet.has_numbers(k)
    ]


def _check_renames(sheet: Sheet, layout: Layout, clues: Clues) -> None:
    if clues.spec.rename:
        columns = (sheet.column(k).labels for k in layout.down.values())
        seen = {folded(label) for labels in (sheet.header, *columns) for label in labels}
        for old, new in clues.spec.rename:
            if not {folded(old), folded(new)} & seen:
                notices.say(f"`rename` names '{old}', which is no label in {sheet.origin}.")


def _names(texts: list[str], cells: Cells, number: Callable[[str], float]) -> Array:
    """Cells of names, as the numbers that stand for them."""
    spec = cells.spec
    if spec.gaps == "interpolate" or spec.missing is not None:
        raise ScenarioError(
            "names cannot be interpolated, and an empty cell is already the default. "
            "Use `gaps: hold` alone."
        )
    if spec.times != 1 or spec.aggregate in ("mean", "sum"):
        raise ScenarioError("names cannot be scaled or added up. Use `aggregate: first` or `last`.")
    names, codes = coded(texts)
    return np.array(list(map(number, names)), float)[codes]
