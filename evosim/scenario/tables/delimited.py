"""Delimited text, and which mark separates its cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from evosim.errors import ScenarioError
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.grid import Grid, Row, packed
from evosim.scenario.tables.header import DEEPEST, Clues
from evosim.scenario.tables.numbers import looks_numeric

DELIMITERS = (",", ";", "\t", "|")
OPENING = 1_000_000  # characters that are enough to tell the delimiter
_END = "\x1b"  # no text file holds this, so it shows whether a quote ran to the end
_LINE_END = re.compile(r"\r\n?|\n")


def read_grid(text: str, encoding: str, delimiter: str) -> Grid:
    lines = text.count("\n") + text.count("\r") - text.count("\r\n") + 1
    Limit.CELLS.enforce(text.count(delimiter) + lines)
    mark = "tabs" if delimiter.isspace() else repr(delimiter)
    grid = packed(_rows(text, delimiter), lines, f"{encoding}, separated by {mark}")
    grid.plain = delimiter == ","
    return grid


def find_delimiter(opening: str, clues: Clues) -> str:
    """That of a `sep=` line, or the one that shows the best header over rows of its width."""
    if declared := re.match(r'"?sep=(.)"?', opening, re.I):
        return declared[1]

    def merit(delimiter: str) -> tuple[object, ...]:
        rows: list[Row] = []
        with suppress(ScenarioError):
            rows.extend(row for _, row in islice(_rows(opening, delimiter), 3 * DEEPEST))
        if not rows:
            return ((0, 0),)
        scores = [clues.words(row) for row in rows]
        start = scores.index(max(scores))
        widths = [len(row) for row in rows[start:]]
        width = widths[0] if any(scores[start]) else max(set(widths) - {1} or {1}, key=widths.count)
        numbers = sum(map(looks_numeric, rows[(start + len(rows)) // 2][:20]))
        regular_rows = widths.count(width) if width > 1 else 0
        return scores[start], width > 1, numbers > 0, regular_rows, numbers

    present = [mark for mark in DELIMITERS if mark in opening] or [","]
    if len(present) == 1 and present[0] in _LINE_END.split(opening, 1)[0]:
        return present[0]
    return max(dict.fromkeys([",", *present]), key=merit)


def _pieces(text: str) -> Iterator[io.StringIO]:
    """StringIO takes four bytes a character, so it gets a little at a time."""
    start = 0
    while start < len(text):
        found = _LINE_END.search(text, start + 2**16)
        end = found.end() if found else len(text)
        yield io.StringIO(text[start:end], newline="")
        start = end


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Yield each row that is not blank, with the line that it starts on."""
    lines = chain(chain.from_iterable(_pieces(text)), ["\n", _END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells != [_END]:
                    raise csv.Error("a quote is never closed")
            elif any(row := tuple(map(str.strip, cells))):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ScenarioError(f"row {line}: {error}. Check its quotation marks.") from None
