"""A table's header and data, found among title rows, blank rows and footnotes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables.grid import Coded, Grid, Indices, coded, combined, letter
from evosim.scenario.tables.header import Clues, compound_parts, find_header, is_period
from evosim.scenario.tables.numbers import looks_numeric, unflagged
from evosim.scenario.tables.spec import TableSpec

_REMARK = re.compile(r"(sources?|notes?|footnotes?|quelle|fuente)\s*:|#(\s|$)|©", re.I)
_FOOTNOTE = re.compile(r"[*†‡(\[#¹²³]|\w\)|.*:(\s|$)")


@dataclass
class Sheet:
    """`rows` are the grid's rows of data.

    `made` holds columns that were split, joined or filled down, over all of the grid's rows;
    `hidden` are those that they replace.
    """

    origin: str
    grid: Grid
    header: list[str]
    rows: Indices
    description: str
    notes: list[int] = field(default_factory=list)
    made: dict[int, Coded] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)

    @cached_property
    def _headed(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for k in self.columns:
            positions.setdefault(folded(self.header[k]), []).append(k)
        return positions

    @property
    def columns(self) -> list[int]:
        return [k for k in range(len(self.header)) if k not in self.hidden]

    def name(self, k: int) -> str:
        """What a scenario calls a column: its heading, or its letter if that does not tell."""
        alike = self._headed.get(folded(self.header[k]), [])
        twins = [j for j in alike if self.header[j] == self.header[k]]
        return self.header[k] if self.header[k] and len(twins) < 2 else letter(k)

    def title(self, k: int) -> str:
        name = self.name(k)
        heading = self.header[k]
        return f"'{name}'" if name == heading else f"{name} ('{heading}')" if heading else name

    def find(self, name: str) -> int | None:
        matches = self._headed.get(folded(name), [])
        if len(matches) > 1:
            matches = [k for k in matches if self.header[k] == name] or matches
        if len(matches) > 1:
            raise ScenarioError(
                f"{self.origin} has {len(matches)} columns '{name}'. Name one by its letter: "
                f"{listing(map(letter, matches))}."
            )
        return matches[0] if matches else self.lettered(name)

    def lettered(self, name: str) -> int | None:
        if len(name) > 3 or not name.isalpha():
            return None
        fits = (k for k in self.columns if letter(k) == name.upper())
        return next((k for k in fits if self.name(k) != self.header[k]), None)

    def index(self, name: str) -> int:
        if (position := self.find(name)) is None:
            hint = suggestion(name, map(self.name, self.columns))
            raise ScenarioError(f"{self.origin} has no column '{name}'. {hint}")
        return position

    def column(self, k: int) -> Coded:
        return (self.made[k] if k in self.made else self.grid.column(k)).take(self.rows)

    def has_numbers(self, k: int) -> bool:
        if k in self.made:
            return any(map(looks_numeric, self.column(k).present()))
        rows = self.rows[self.grid.filled[self.rows, k]]
        return any(map(looks_numeric, self.grid.cells[rows[:3], k].tolist())) or any(
            looks_numeric(unflagged(cell)) for cell in self.column(k).present()
        )

    def line(self, row: int) -> int:
        return int(self.grid.lines[self.rows[row]])

    def only(self, chosen: np.ndarray) -> "Sheet":
        return replace(self, rows=self.rows[chosen])

    def all_cells(self, columns: list[int]) -> Iterator[str]:
        columns = [k for k in columns if k not in self.made]
        for start in range(0, len(self.rows), 1000):
            yield from self.grid.texts(self.rows[start : start + 1000], columns)

    def add(self, heading: str, column: Coded) -> None:
        self.made[len(self.header)] = column
        self.header.append(heading)


def open_sheet(grid: Grid, clues: Clues) -> Sheet:
    spec = clues.spec
    empty = "it has no rows of data under a header. Add them."
    if not len(grid) or (top := find_header(grid, clues)) + 1 == len(grid):
        raise ScenarioError(empty)
    width = grid.cells.shape[1]
    header = grid.cells[top].tolist() if top >= 0 else [""] * width
    rows = np.arange(top + 1, _footnotes_start(grid, top, sum(map(bool, header)) or width, clues))
    first = grid.column(0).take(rows)
    passed = first.test(lambda cell: bool(_REMARK.match(cell)) and not clues.is_name(cell))
    again = np.flatnonzero(first.test(header[0].__eq__))
    passed[again] |= (grid.cells[rows[again]] == grid.cells[top]).all(axis=1) & (top >= 0)
    notes = [*grid.lines[rows[passed]], *grid.lines[top + 1 + len(rows) :]]
    if not (rows := rows[~passed]).size:
        raise ScenarioError(empty)
    if top >= 0 and grid.exact is None:  # in text, an extra cell may be half of another
        width = int(grid.widths[top])
        if (long := rows[grid.filled[rows, width:].any(axis=1)]).size:
            raise ScenarioError(
                *(
                    f"row {grid.lines[k]} has {grid.widths[k]} cells, but the header has {width}: "
                    f"{listing(grid.row(k), 6)}. Put quotes around any cell that holds the "
                    "separator."
                    for k in long[:12]
                )
            )
    where = f"header in row {grid.lines[top]}" if top >= 0 else "no header"
    sheet = Sheet(spec.table, grid, header, rows, f"{grid.description}, {where}", notes)
    used = np.count_nonzero(grid.filled[rows], axis=0)
    sheet.hidden = {k for k, heading in enumerate(header) if not (heading or used[k])}
    _fill_down(sheet)
    _split_compound(sheet, spec)
    _join_periods(sheet, spec)
    return sheet


def _fill_down(sheet: Sheet) -> None:
    """Carry down labels that stand only in the first row of their group, as in a pivot table.

    The evidence: the rows below are indented to labels that recur, and no row then repeats another.
    """
    filled = sheet.grid.filled[sheet.rows]
    indent = filled.argmax(axis=1)
    if indent[0] or not indent.any():
        return
    depth = int(np.bincount(indent[indent > 0]).argmax())
    inner = sheet.column(depth)
    grouped = filled[:, depth] & (indent <= depth)
    recurring = np.bincount(inner.codes)[inner.codes[indent == depth]] > 1
    labels = inner.take(grouped).present()
    if recurring.mean() <= 0.5 or any(looks_numeric(t) and not is_period(t) for t in labels):
        return
    steps = np.arange(len(indent))
    made = {}
    for k in range(depth):
        source = np.maximum.accumulate(np.where(grouped & (indent > k), 0, steps))
        written = sheet.grid.column(k)
        made[k] = Coded(written.labels, written.codes.copy())
        made[k].codes[sheet.rows] = written.codes[sheet.rows[source]]
    codes = [column.codes[sheet.rows[grouped]] for column in made.values()]
    keys = combined(int(grouped.sum()), *codes, inner.codes[grouped])
    if keys.max() + 1 == keys.size and not is_period(sheet.header[depth]):
        sheet.made |= made
        sheet.description += ", labels carried down"


def _split_compound(sheet: Sheet, spec: TableSpec) -> None:
    parts = compound_parts(sheet.header[0])
    if not parts or folded(sheet.header[0]) in map(folded, spec.named_columns):
        return
    if all(cell.count(",") == len(parts) - 1 for cell in sheet.column(0).present()):
        labels, codes = sheet.grid.column(0)
        pieces = [[*label.split(","), *[""] * len(parts)] for label in labels]
        for k, part in enumerate(parts):
            sheet.add(part.strip(), coded([each[k].strip() for each in pieces]).take(codes))
        sheet.hidden.add(0)


def _join_periods(sheet: Sheet, spec: TableSpec) -> None:
    """Make one `time` column of a year's, and a quarter's or month's within it."""
    header = list(map(folded, sheet.header))
    parts = [name for name in ("quarter", "month") if name in header]
    if "year" not in header or "time" in header or not parts or spec.column_of("time"):
        return
    if {"year", *parts} & {folded(name) for name in spec.named_columns} - {
        folded(name) for name, _ in spec.where
    }:
        return
    year, part = (sheet.column(header.index(name)) for name in ("year", parts[-1]))
    within = [parts[-1][0].upper() + cell if cell.isdigit() else cell for cell in part.labels]
    if any(is_period(f"2000 {cell}") for cell in Coded(within, part.codes).present()):
        pairs = zip(year.codes.tolist(), part.codes.tolist(), strict=True)
        labels, codes = coded([f"{year.labels[j]} {within[k]}".strip() for j, k in pairs])
        joined = Coded(labels, np.zeros(len(sheet.grid), np.intp))
        joined.codes[sheet.rows] = codes
        sheet.add("time", joined)
        asked = {folded(name) for name, _ in spec.where}
        sheet.hidden |= {header.index(name) for name in {"year", *parts} - asked}


def _footnotes_start(grid: Grid, top: int, width: int, clues: Clues) -> int:
    """Where closing remarks begin. When in doubt a row is data, so that it is not lost unseen."""
    start = len(grid)
    for k in range(len(grid) - 1, top + 1, -1):
        row = grid.row(k)
        first, *rest = filter(None, row)
        remark = bool(_REMARK.match(first))
        narrow = len(row) == 2 < width - 2  # as in a key to numbered footnotes
        # The cells of a starred footnote are only its text, cut up.
        cells = [] if re.match(r"[*†‡]+ ", first) else rest if narrow and rest else [first, *rest]
        if clues.is_name(first) or (not remark and any(looks_numeric(unflagged(c)) for c in cells)):
            break
        apart = grid.lines[k] > grid.lines[k - 1] + 1
        words = len(first.split())
        sentence = words > 5 or (words > 2 and row[-1].endswith("."))
        marked = bool(_FOOTNOTE.match(first))
        alone = (not rest and (apart or len(row) == 1 < words)) or (narrow and apart)
        # In a list of names, only a gap above tells a remark from one more name.
        if remark or (
            (marked or sentence or alone) if width > 1 else (marked or sentence) and apart
        ):
            start = k
    return start
