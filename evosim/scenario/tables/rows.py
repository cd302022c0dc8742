"""A file's rows of text, from delimited text or a workbook."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import Any

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario.reading import scalars
from evosim.scenario.reading.size_limits import Limit

Row = tuple[str, ...]
DELIMITERS = (",", ";", "\t", "|")
_END = "\x1b"  # no text file holds this, so it shows whether a quote ran to the end
# A formula with no stored result would read as an empty cell, so then formulas are read as text.
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


class Exact(str):
    """A workbook's number, which is free of any doubt about decimal marks."""


def declared_delimiter(text: str) -> str | None:
    """What a first line of `sep=;` says. That line is then passed over like any title."""
    match = re.match(r'"?sep=(.)"?', text, re.I)
    return match[1] if match else None


def text_rows(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Yield each row that is not blank, with the line that it starts on."""
    lines = chain(io.StringIO(text, newline=""), ["\n", _END])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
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


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError("it is an old or password-protected workbook. Save it as .xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def workbook_rows(data: bytes, wanted: str | None) -> dict[str, list[tuple[int, Row]]]:
    """The rows of the `wanted` sheet, or of all of them, by name."""
    try:
        import openpyxl
    except ImportError:
        raise ScenarioError("a workbook needs openpyxl: install evosim's `excel` extra.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            Limit.UNPACKED_BYTES.enforce(sum(part.file_size for part in archive.infolist()))
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            calculated = not any(_UNCALCULATED.search(archive.read(name)) for name in sheets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
            chosen = [
                s
                for s in book.worksheets
                if not wanted or scalars.folded(s.title) == scalars.folded(wanted)
            ]
            if not chosen:
                raise ScenarioError(
                    f"there is no sheet '{wanted}'. {suggestion(wanted, book.sheetnames)}"
                )
            return {sheet.title: list(_sheet_rows(sheet)) for sheet in chosen}
    except (ScenarioError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library
        reason = listing(error.args, 1) or type(error).__name__
        raise ScenarioError(
            f"it is not a readable workbook ({reason}). Save it as .xlsx."
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    seen = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        seen = Limit.CELLS.enforce(seen + len(values) + 1)
        if any(row := tuple(map(_cell, values))):
            yield line, row


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip()
