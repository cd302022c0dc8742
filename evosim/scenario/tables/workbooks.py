"""Workbooks and Parquet files, whose cells have types.

calamine reads an error such as #DIV/0!, or a formula that was never calculated, as an empty cell.
So .xlsx is left to openpyxl, and in .ods such cells are turned into text first.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.grid import TEXT, Exact, Grid, packed

Book = Mapping[str, Callable[[], Grid]]  # a sheet is parsed when it is first asked for
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_ODS_NO_RESULT = re.compile(
    rb'<table:table-cell (?=[^>]*value-type="error"|(?![^>]*value-type)[^>]*table:formula)'
    rb"[^>]*?(/?)>"
)


def open_book(data: bytes) -> Book | None:
    """The sheets by name, or None if the file is text."""
    if data.startswith(_PARQUET) and data.endswith(_PARQUET):
        with _explained("Parquet file", "parquet"):
            grid = _parquet(data)
        return {"": lambda: grid}
    if not data.startswith((_ZIP, _OLD_EXCEL)):
        return None
    with _explained("workbook", "excel"):
        if data.startswith(_OLD_EXCEL):
            return _calamine(data, hides_errors=True)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            Limit.UNPACKED_BYTES.enforce(sum(part.file_size for part in archive.infolist()))
            if "content.xml" in archive.namelist():
                return _calamine(_with_errors_as_text(archive), hides_errors=False)
            if "xl/workbook.bin" in archive.namelist():
                return _calamine(data, hides_errors=True)
            sheets = (name for name in archive.namelist() if "worksheets/" in name)
            return _xlsx(data, not any(_UNCALCULATED.search(archive.read(n)) for n in sheets))


@contextmanager
def _explained(kind: str, extra: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            yield
    except ImportError:
        raise ScenarioError(f"a {kind} needs evosim's `{extra}` extra. Install it.") from None
    except (ScenarioError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library
        reason = listing(error.args, 1) or type(error).__name__
        raise ScenarioError(
            f"it is not a readable {kind} ({reason}). Save it as .xlsx or CSV, with no password."
        ) from None


def _xlsx(data: bytes, calculated: bool) -> Book:
    import openpyxl

    def rows(sheet: Any) -> Any:
        sheet.reset_dimensions()  # the stated size is often wrong
        return sheet.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
    return {s.title: cache(partial(_grid, s.title, partial(rows, s))) for s in book.worksheets}


def _calamine(data: bytes, hides_errors: bool) -> Book:
    from python_calamine import CalamineWorkbook

    def rows(name: str) -> Any:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {n: cache(partial(_grid, n, partial(rows, n), hides_errors)) for n in book.sheet_names}


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes:
    def as_text(cell: re.Match[bytes]) -> bytes:
        repeats = re.findall(rb' table:number-columns-repeated="\d+"', cell[0])
        text = b"#ERROR" if b'value-type="error"' in cell[0] else b"=formula"
        kind = b' office:value-type="string" office:string-value="' + text + b'"'
        return b"".join([b"<table:table-cell", *repeats, kind, cell[1], b">"])

    with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            copy.writestr(
                name, _ODS_NO_RESULT.sub(as_text, part) if name == "content.xml" else part
            )
    return result.getvalue()


def _grid(name: str, read: Callable[[], Iterable[Any]], hides_errors: bool = False) -> Grid:
    rows = []
    seen = 0
    with _explained("workbook", "excel"):
        for line, values in enumerate(read(), 1):
            seen = Limit.CELLS.enforce(seen + len(values) + 1)
            if any(row := tuple(map(_cell, values))):
                rows.append((line, row))
    grid = packed(rows, len(rows), f"sheet {name}")
    grid.exact = np.zeros(grid.cells.shape, bool)
    grid.hides_errors = hides_errors
    for marks, (_, row) in zip(grid.exact, rows, strict=True):
        marks[: len(row)] = [isinstance(cell, Exact) for cell in row]
    return grid


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip()


def _parquet(data: bytes) -> Grid:
    import pandas as pd
    from pyarrow import parquet

    shape = parquet.read_metadata(io.BytesIO(data))
    Limit.CELLS.enforce(shape.num_rows * shape.num_columns)
    frame = pd.read_parquet(io.BytesIO(data))
    if frame.index.names != [None]:
        frame = frame.reset_index(allow_duplicates=True)
    elif not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(names="")
    cells = np.empty((len(frame) + 1, frame.shape[1]), TEXT)
    exact = np.zeros(cells.shape, bool)
    for k, (name, column) in enumerate(frame.items()):
        codes, values = column.factorize()  # an empty cell's code is -1
        cells[0, k] = _cell(name)
        cells[1:, k] = np.array([*map(_cell, values.tolist()), ""], TEXT)[codes]
        exact[1:, k] = (codes >= 0) & (column.dtype.kind in "iuf")
    lines = np.arange(1, len(cells) + 1)
    return Grid(cells, lines, np.full(len(cells), frame.shape[1]), "Parquet", True, exact)
