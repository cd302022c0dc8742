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
        """What a message calls a column."""
        name = self.name(k)
        heading = self.header[k]
        if name == heading:
            return f"'{name}'"
        return f"{name} ('{heading}')" if heading else name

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
        """The column of this letter, if it has no heading of its own to go by."""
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
    if not len(grid):
        raise ScenarioError(empty)
    top = find_header(grid, clues)
    if top + 1 == len(grid):
        raise ScenarioError(empty)
    header = grid.cells[top].tolist() if top >= 0 else [""] * grid.cells.shape[1]
    rows, notes = _data_and_notes(grid, top, header, clues)
    if not rows.size:
        raise ScenarioError(empty)
    if top >= 0 and grid.exact is None:
        _refuse_long_rows(grid, rows, int(grid.widths[top]))
    where = f"header in row {grid.lines[top]}" if top >= 0 else "no header"
    sheet = Sheet(spec.table, grid, header, rows, f"{grid.description}, {where}", notes)
    used = np.count_nonzero(grid.filled[rows], axis=0)
    sheet.hidden = {k for k, heading in enumerate(header) if not (heading or used[k])}
    _fill_down(sheet)
    _split_compound(sheet, spec)
    _join_periods(sheet, spec)
    return sheet


def _data_and_notes(
    grid: Grid, top: int, header: list[str], clues: Clues
) -> tuple[Indices, list[int]]:
    """The rows of data under the header, and the lines of the remarks among and after them."""
    width = sum(map(bool, header)) or len(header)
    rows = np.arange(top + 1, _footnotes_start(grid, top, width, clues))
    first = grid.column(0).take(rows)
    passed = first.test(lambda cell: bool(_REMARK.match(cell)) and not clues.is_name(cell))
    if top >= 0:  # the header may be repeated, as on each printed page
        again = np.flatnonzero(first.test(lambda cell: cell == header[0]))
        passed[again] |= (grid.cells[rows[again]] == grid.cells[top]).all(axis=1)
    notes = [*grid.lines[rows[passed]], *grid.lines[top + 1 + len(rows) :]]
    return rows[~passed], notes


def _refuse_long_rows(grid: Grid, rows: Indices, width: int) -> None:
    """In delimited text, an extra cell may be half of another."""
    long = rows[grid.filled[rows, width:].any(axis=1)]
    faults = [
        f"row {grid.lines[k]} has {grid.widths[k]} cells, but the header has {width}: "
        f"{listing(grid.row(k), 6)}. Put quotes around any cell that holds the separator."
        for k in long[:12]
    ]
    if faults:
        raise ScenarioError(*faults)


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
    """Make a column of each part of a first column such as `unit,geo`."""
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
    in_where = {folded(name) for name, _ in spec.where}
    has_other_use = {folded(name) for name in spec.named_columns} - in_where
    if has_other_use & {"year", *parts}:
        return
    year = sheet.column(header.index("year"))
    part = sheet.column(header.index(parts[-1]))
    within = [parts[-1][0].upper() + cell if cell.isdigit() else cell for cell in part.labels]
    if any(is_period(f"2000 {cell}") for cell in Coded(within, part.codes).present()):
        pairs = zip(year.codes.tolist(), part.codes.tolist(), strict=True)
        labels, codes = coded([f"{year.labels[j]} {within[k]}".strip() for j, k in pairs])
        joined = Coded(labels, np.zeros(len(sheet.grid), np.intp))
        joined.codes[sheet.rows] = codes
        sheet.add("time", joined)
        sheet.hidden |= {header.index(name) for name in {"year", *parts} - in_where}


def _footnotes_start(grid: Grid, top: int, width: int, clues: Clues) -> int:
    """Where closing remarks begin. When in doubt a row is data, so that it is not lost unseen."""
    start = len(grid)
    for k in range(len(grid) - 1, top + 1, -1):
        row = grid.row(k)
        first, *rest = filter(None, row)
        remark = bool(_REMARK.match(first))
        narrow = len(row) == 2 < width - 2  # as in a key to numbered footnotes
        if re.match(r"[*†‡]+ ", first):  # a starred footnote's cells are only its text, cut up
            cells = []
        elif narrow and rest:
            cells = rest
        else:
            cells = [first, *rest]
        if clues.is_name(first) or (not remark and any(looks_numeric(unflagged(c)) for c in cells)):
            break
        apart = grid.lines[k] > grid.lines[k - 1] + 1
        words = len(first.split())
        sentence = words > 5 or (words > 2 and row[-1].endswith("."))
        marked = bool(_FOOTNOTE.match(first))
        is_bare_text = len(row) == 1 and words > 1
        alone = (not rest and (apart or is_bare_text)) or (narrow and apart)
        if width > 1:
            looks_like_note = marked or sentence or alone
        else:  # in a list of names, only a gap above tells a remark from one more name
            looks_like_note = (marked or sentence) and apart
        if remark or looks_like_note:
            start = k
    return start
