"""Tables as CSV, Parquet and workbook files."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import pandas as pd
import xarray as xr

from evosim.analysis.exporting.iamc import iamc_tables
from evosim.analysis.exporting.tables import Table, tables
from evosim.errors import EvosimError
from evosim.progress import progress_bar
from evosim.scenario import notices
from evosim.trajectory import files

SHEET_ROWS = 1_048_575
SHEET_COLUMNS = 16_384


def export(
    ds: xr.Dataset, destination: Path, form: str, skip_empty_shipments: bool = False
) -> list[Path]:
    """Write a folder of "csv" or "parquet" files, an "xlsx" workbook, or one "iamc" file."""
    if "production" not in ds:
        raise EvosimError("No run of this sweep began, so there is nothing to export.")
    if skip_empty_shipments and (form == "iamc" or "shipment" not in ds):
        notices.say("--skip-empty-shipments has no effect, because this export has no shipments.")
    found = iamc_tables(ds) if form == "iamc" else tables(ds, skip_empty_shipments)
    with progress_bar("rows", sum(table.most_rows for table in found)) as show:
        found = _reporting(found, show)
        if destination.suffix.lower() == ".xlsx":
            return [_workbook(found, destination)]
        if form == "iamc":
            return [_csv(found[0], destination)]
        write = _parquet if form == "parquet" else _csv
        return [write(table, destination / f"{table.name}.{form}") for table in found]


def _reporting(found: Sequence[Table], show: Callable[[int], None]) -> list[Table]:
    """The same tables, which `show` the rows done as they are written in their order."""

    def pieces(table: Table, earlier: int) -> Iterator[pd.DataFrame]:
        for done, piece in enumerate(table.pieces, 1):
            yield piece
            show(earlier + table.most_rows * done // table.piece_count)

    starts = accumulate((table.most_rows for table in found), initial=0)
    return [
        replace(table, pieces=pieces(table, start))
        for table, start in zip(found, starts, strict=False)
    ]


def _csv(table: Table, path: Path) -> Path:
    pieces = (
        # The byte-order mark tells a spreadsheet that this is UTF-8.
        _defused(frame).to_csv(index=False, header=not k).encode("utf-8" if k else "utf-8-sig")
        for k, frame in enumerate(map(_zones_as_text, table.pieces))
    )
    files.create(path, pieces, replace=True).close()
    return path


def _zones_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A sheet has no zones."""
    zoned = [name for name in frame if isinstance(frame[name].dtype, pd.DatetimeTZDtype)]
    return frame.astype(dict.fromkeys(zoned, str)) if zoned else frame


def _defused(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    texts = frame.select_dtypes(["object", "string"]).astype(str)
    return frame.assign(
        **{name: texts[name].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True) for name in texts}
    )


def _parquet(table: Table, path: Path) -> Path:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise EvosimError("Parquet needs pyarrow: install evosim's `parquet` extra.") from None

    def described(field: pa.Field) -> pa.Field:
        unit = table.units.get(field.name, "")
        notes = {"unit": unit if isinstance(unit, str) else json.dumps(unit, ensure_ascii=False)}
        notes["meaning"] = table.meanings.get(field.name, "")
        kind = pa.string() if pa.types.is_null(field.type) else field.type  # an empty first piece
        return pa.field(field.name, kind, metadata={key: v for key, v in notes.items() if v})

    frame = next(table.pieces)
    fields = map(described, pa.Schema.from_pandas(frame, preserve_index=False))
    attrs = {"PANDAS_ATTRS": json.dumps({"units": table.units})}  # where `read_parquet` looks
    schema = pa.schema(fields, attrs)
    draft = files.draft_beside(path)
    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with ParquetWriter(draft, schema) as writer:
                while frame is not None:
                    writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))
                    frame = next(table.pieces, None)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return path


def _is_spare(table: Table) -> bool:
    """This input can be far longer than any result, and is not worth losing a workbook for."""
    return table.name == "constraint_use" and table.most_rows > SHEET_ROWS


def _workbook(sheets: Sequence[Table], path: Path) -> Path:
    """Unlike CSV, a workbook can mark 007 or MAR1 as text."""
    try:
        from openpyxl import Workbook
        from openpyxl.cell import WriteOnlyCell
    except ImportError:
        raise EvosimError("A workbook needs openpyxl: install evosim's `excel` extra.") from None
    if any(_is_spare(table) for table in sheets):
        notices.say("`constraint_use` is too long for a sheet, and is left out. CSV has it.")
        sheets = [table for table in sheets if not _is_spare(table)]
    for table in sheets:
        if table.most_rows > SHEET_ROWS or len(table.meanings) > SHEET_COLUMNS:
            what = "rows" if table.most_rows > SHEET_ROWS else "columns"
            raise EvosimError(
                f"`{table.name}` has more {what} than a sheet can hold. Export CSV instead."
            )

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else cell(str(value))
        if not isinstance(value, str):
            return value
        made = WriteOnlyCell(sheet, value)
        made.data_type = "s"
        made.number_format = "@"
        return made

    book = Workbook(write_only=True)
    for table in sheets:
        sheet = book.create_sheet(table.name)
        for k, frame in enumerate(map(_zones_as_text, table.pieces)):
            if k == 0:
                sheet.append(list(map(cell, frame.columns)))
            for row in frame.itertuples(index=False, name=None):
                sheet.append(list(map(cell, row)))
    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        book.save(path)
    return path
