"""A table's header and data, found among title rows, blank rows and footnotes."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario.reading import text_files
from evosim.scenario.reading.scalars import folded
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables import rows as reading
from evosim.scenario.tables.numbers import looks_numeric
from evosim.scenario.tables.rows import Row
from evosim.scenario.tables.spec import TableSpec
from evosim.scenario.time.dates import read_moments

TIME_HEADERS: tuple[str, ...] = ("time", "year", "date", "period", "quarter", "month")
TIME_HEADERS += ("jahr", "année", "año", "anno", "jaar", "datum", "fecha", "monat", "mois")
DEEPEST_HEADER = 100  # rows
_REMARK = re.compile(r"(sources?|notes?|footnotes?|quelle|fuente)\s*:|#(\s|$)|©", re.I)
_FOOTNOTE = re.compile(r"[*†‡(\[#¹²³]|\w\)|.*:(\s|$)")

Rows = list[tuple[int, Row]]
Recogniser = Callable[[str], int]


@dataclass
class Sheet:
    """`rows` are as wide as `header`, and `lines` has each one's number in the file."""

    origin: str
    header: Row
    lines: list[int]
    rows: list[Row]
    plain: bool  # comma-separated text
    description: str
    notes: list[int] = field(default_factory=list)

    def find(self, name: str) -> int | None:
        matches = [k for k, cell in enumerate(self.header) if folded(cell) == folded(name)]
        if len(matches) > 1:
            matches = [k for k in matches if self.header[k] == name] or matches
        if len(matches) > 1:
            raise ScenarioError(f"{self.origin} has {len(matches)} columns '{name}'. Rename one.")
        return matches[0] if matches else None

    def index(self, name: str) -> int:
        if (position := self.find(name)) is None:
            hint = suggestion(name, filter(None, self.header))
            raise ScenarioError(f"{self.origin} has no column '{name}'. {hint}")
        return position

    def column(self, position: int) -> list[str]:
        return [row[position] for row in self.rows]

    def all_cells(self) -> Iterator[str]:
        return chain.from_iterable(self.rows)


def open_sheet(
    data: bytes, spec: TableSpec, is_heading: Recogniser, is_label: Recogniser, names: Iterable[str]
) -> Sheet:
    """`is_heading` and `is_label` know the cells that a header and a row of data can start with."""

    def score(row: Row) -> tuple[int, int]:
        cells = set(map(folded, row[:200]))
        return len(cells & set(map(folded, spec.named_columns))), sum(map(is_heading, cells))

    if reading.is_workbook(data):
        sheets = {
            name: rows for name, rows in reading.workbook_rows(data, spec.sheet).items() if rows
        }
        fits = {name: _header(rows, score)[0] for name, rows in sheets.items()}
        fits = {name: (fit[0], fit[1] > 0) for name, fit in fits.items()}
        best = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(best) > 1:
            raise ScenarioError(f"the sheets {listing(best)} could each be meant. Add `sheet:`.")
        rows, plain = (sheets[best[0]] if best else []), False
        description = f"sheet {listing(best)}"
    else:
        content, encoding = text_files.decode(data, spec.table, spec.encoding, names)
        delimiter = (
            spec.delimiter or reading.declared_delimiter(content) or _delimiter(content, score)
        )
        Limit.CELLS.enforce(
            content.count(delimiter) + max(content.count("\n"), content.count("\r"))
        )
        rows, plain = list(reading.text_rows(content, delimiter)), delimiter == ","
        description = (
            f"{encoding}, separated by {'tabs' if delimiter.isspace() else repr(delimiter)}"
        )
    start = _header(rows, score)[1]
    if len(rows) <= start + 1:
        raise ScenarioError("it has no rows of data under a header. Add them.")
    line, header = rows[start]
    sheet = Sheet(spec.table, header, [], [], plain, f"{description}, header in row {line}")
    _fill(sheet, rows[start + 1 :], line, is_label)
    if not spec.time and "time" not in map(folded, header):
        _join_periods(sheet, spec)
    return sheet


def _join_periods(sheet: Sheet, spec: TableSpec) -> None:
    """Make one `time` column of a year's, and a quarter's or month's within it."""
    header = list(map(folded, sheet.header))
    parts = [name for name in ("quarter", "month") if name in header]
    if "year" not in header or not parts or {"year", *parts} & {*map(folded, spec.named_columns)}:
        return
    year, part = header.index("year"), header.index(parts[-1])
    within = {
        cell: parts[-1][0].upper() + cell if cell.isdigit() else cell for cell in sheet.column(part)
    }
    if all(read_moments([f"2000 {cell}" for cell in within.values()])):
        kept = [k for k, name in enumerate(header) if name not in ("year", *parts)]
        sheet.header = (*(sheet.header[k] for k in kept), "time")
        sheet.rows = [
            (*(row[k] for k in kept), f"{row[year]} {within[row[part]]}") for row in sheet.rows
        ]


def _header(rows: Rows, score: Callable[[Row], tuple[int, int]]) -> tuple[tuple[int, int], int]:
    """The first row with the most of the names that we look for: its score and its position."""
    top = [row for _, row in rows[:DEEPEST_HEADER]]
    scores = [score(row) for row in top]
    if not any(map(any, scores)):  # then the first full row; its corner may be empty
        widths = [sum(map(bool, row[1:])) for row in top]
        return (0, 0), widths.index(max(widths)) if top else 0
    # A title can be one of those names too, but it stands alone in its row.
    best = [k for k, each in enumerate(scores) if each == max(scores)]
    return max(scores), next((k for k in best if sum(map(bool, top[k])) > 1), best[0])


def _delimiter(content: str, score: Callable[[Row], tuple[int, int]]) -> str:
    """The one that shows the best header, and under it the most rows of the same width."""

    def merit(delimiter: str) -> tuple[tuple[int, int], bool, int]:
        rows: Rows = []
        with suppress(ScenarioError):
            rows.extend(islice(reading.text_rows(content[:1_000_000], delimiter), DEEPEST_HEADER))
        fit, start = _header(rows, score)
        widths = [len(row) for _, row in rows[start:]] or [0]
        return fit, widths[0] > 1, widths.count(widths[0]) * (widths[0] > 1)

    return max(reading.DELIMITERS, key=merit)


def _fill(sheet: Sheet, body: Rows, header_line: int, is_label: Recogniser) -> None:
    width, faults = len(sheet.header), []
    end = _footnotes_start(body, header_line, sum(map(bool, sheet.header)), is_label)
    sheet.notes = [line for line, _ in body[end:]]
    Limit.CELLS.enforce(end * width)
    for line, row in body[:end]:
        if row == sheet.header or (_REMARK.match(row[0]) and not is_label(row[0])):
            sheet.notes.append(line)
            continue
        if len(row) != width:
            if any(row[width:]):
                faults.append(
                    f"row {line} has {len(row)} cells, but the header has {width}: "
                    f"{listing(row, 6)}. Put quotes around any cell that holds the separator."
                )
            row = (*row, *[""] * width)[:width]
        sheet.lines.append(line)
        sheet.rows.append(row)
    if faults or not sheet.rows:
        raise ScenarioError(*faults[:12] or ["it has no rows of data under a header. Add them."])


def _footnotes_start(body: Rows, header_line: int, width: int, is_label: Recogniser) -> int:
    """Where closing remarks begin. When in doubt a row is data, so that it is not lost unseen."""
    start = len(body)
    for k in range(len(body) - 1, 0, -1):
        (line, row), before = body[k], body[k - 1][0] if k else header_line
        first, *rest = filter(None, row)
        remark = bool(_REMARK.match(first))
        if is_label(first) or (not remark and any(map(looks_numeric, _past_commas(first, rest)))):
            break
        apart, words = line > before + 1, len(first.split())
        sentence = words > 5 or (words > 2 and row[-1].endswith("."))
        marked = bool(_FOOTNOTE.match(first))
        alone = not rest and (apart or len(row) == 1 < words)
        # In a list of names, only a gap above tells a remark from one more name.
        if remark or (
            (marked or sentence or alone) if width > 1 else (marked or sentence) and apart
        ):
            start = k
    return start


def _past_commas(first: str, rest: Sequence[str]) -> Sequence[str]:
    """The cells after a row's first. Those of a starred footnote are only its text, cut up."""
    return [] if re.match(r"[*†‡]+ ", first) else [first, *rest]
