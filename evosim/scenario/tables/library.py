"""A scenario's tables, each file parsed once."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.market.declaration import Parameter
from evosim.scenario.axes import Axis
from evosim.scenario.reading import text_files
from evosim.scenario.reading.scalars import folded
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.reading.yaml_text import parse_value
from evosim.scenario.tables import delimited, layout, numbers, workbooks
from evosim.scenario.tables.arrangement import arrange
from evosim.scenario.tables.grid import Grid
from evosim.scenario.tables.header import Clues, is_period
from evosim.scenario.tables.selection import read_cells
from evosim.scenario.tables.sheet import Sheet, open_sheet
from evosim.scenario.tables.spec import DIMS, TableSpec
from evosim.vi.problem import Array


@dataclass
class Tables:
    """Paths are relative to `folder`; without one, only the files in `contents` exist.

    `understood` says how each table was read, by parameter.
    """

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)
    understood: dict[str, None] = field(default_factory=dict)
    _parsed: dict[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_parsed": {}}

    def content(self, path: str) -> bytes:
        if path not in self.contents:
            if self.folder is None:
                raise ScenarioError("it could not be read when the sweep began. Start a new sweep.")
            file = self.folder.absolute() / Path(path).expanduser()
            if not file.exists() and "\\" in path:  # a path written on Windows
                file = self.folder.absolute() / path.replace("\\", "/")
            self.contents[path] = text_files.read_bytes(file, Limit.TABLE_BYTES)
        return self.contents[path]

    def labels(self, spec: TableSpec, dim: str) -> list[str]:
        spec = spec.for_labels(dim)

        def fit(sheet: Sheet) -> int:
            return spec.across == dim or dim in layout.dimension_columns(sheet, Clues(spec, {}))

        with self._memory_explained(spec):
            return layout.read_labels(self._sheet(Clues(spec, {}), dim, fit), spec, dim)

    def records(
        self, spec: TableSpec, names: Sequence[str], amounts: Sequence[str]
    ) -> dict[str, list[Any]]:
        """A table with a row a thing, by column: `names` as text, and None for an empty cell."""
        clues = Clues(spec, {}, (*names, *amounts))
        known = (*names, *amounts)
        with self._memory_explained(spec):
            sheet = self._sheet(clues, known, lambda s: sum(s.find(n) is not None for n in known))
        for column, cells in spec.where:
            texts = list(map(folded, sheet.grid.texts(sheet.rows, [sheet.index(column)])))
            sheet = sheet.only(np.isin(texts, [folded(cell) for cell in cells]))
        others = {*map(folded, (*known, *dict(spec.where))), *spec.skip}
        if unknown := [h for h in map(sheet.name, sheet.columns) if folded(h) not in others]:
            heading = unknown[0]
            raise ScenarioError(
                f"{spec.table}: the column '{heading}' is unknown. {suggestion(heading, known)} "
                f"To leave it out, add `skip: [{heading}]`."
            )
        found: dict[str, list[Any]] = {}
        for key in known:
            if sheet.find(key) is None or key in spec.skip:
                continue
            texts = sheet.grid.texts(sheet.rows, [sheet.index(key)])
            if key in names:
                found[key] = [spec.renamed(text) or None for text in texts]
            else:
                values = _numbers(sheet, key, texts, spec).tolist()
                found[key] = [None if math.isnan(value) else value for value in values]
        self.understood[f"{spec.table}: {len(sheet.rows):,} rows of {listing(found)}"] = None
        return found

    def has_column(self, spec: TableSpec, name: str) -> bool:
        return self._any_sheet(spec).find(name) is not None

    def has_periods_across(self, spec: TableSpec) -> bool:
        sheet = self._any_sheet(spec)
        dated = sum(map(is_period, sheet.header))
        return "time" not in self.dimensions(spec) and 2 * dated >= len(sheet.columns)

    def dimensions(self, spec: TableSpec) -> list[str]:
        """Those that the table's headings, or its spec, say it has."""
        columns = layout.dimension_columns(self._any_sheet(spec), Clues(spec, {}))
        return [dim for dim in DIMS if dim in (*columns, spec.across)]

    def values(self, spec: TableSpec, parameter: Parameter, axes: Mapping[str, Axis]) -> Array:
        """An array over (time, *own dims), as `arrange` gives it."""
        clues = Clues(spec, axes)
        with self._memory_explained(spec):
            sheet = self._sheet(clues, parameter.own_dims, lambda s: _fit(s, clues, parameter))
            cells, story = read_cells(sheet, clues, parameter)
            self.understood[f"{spec.table}: {story}"] = None
            return arrange(cells, parameter, axes)

    @contextmanager
    def _memory_explained(self, spec: TableSpec) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            self._parsed.clear()
            raise ScenarioError(
                f"{spec.table}: memory ran out while reading this table. Keep only the rows and "
                "columns that you need, or allow more memory."
            ) from None

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._parsed:
            self._parsed[key] = make()
        return self._parsed[key]

    def _any_sheet(self, spec: TableSpec) -> Sheet:
        clues = Clues(spec, {})
        with self._memory_explained(spec):
            return self._sheet(clues, None, lambda sheet: _fit(sheet, clues, None))

    def _sheet(self, clues: Clues, purpose: Any, fit: Callable[[Sheet], int]) -> Sheet:
        """Of several sheets, the one whose `fit` for this `purpose` is best."""
        spec = clues.spec
        labels = [axis.labels for axis in clues.axes.values()]
        try:
            key = spec, purpose, *(e if isinstance(e, range) else tuple(e) for e in labels)
            sheet: Sheet = self._once(key, lambda: _choose(self._grids(clues), clues, fit))
        except ScenarioError as error:
            raise ScenarioError(*(f"{spec.table}: {fault}" for fault in error.problems)) from None
        return sheet

    def _grids(self, clues: Clues) -> dict[str, Grid]:
        spec = clues.spec
        data = self.content(clues.spec.table)
        book = self._once(("book", spec.table), lambda: workbooks.open_book(data))
        if book is not None:
            names = [n for n in book if not spec.sheet or folded(n) == folded(spec.sheet)]
            if spec.sheet and not names:
                raise ScenarioError(
                    f"there is no sheet '{spec.sheet}'. {suggestion(spec.sheet, book)}"
                )
            return {name: book[name]() for name in names}
        # Names with accents, which the file should hold, can tell its encoding.
        expected = (*spec.named_columns, *dict(spec.rename), *(v for _, e in spec.where for v in e))
        expected += tuple(name for axis in clues.named_axes for name in axis.labels)
        accented = tuple(name for name in expected if not name.isascii())

        def look() -> tuple[str, str]:
            text, encoding = text_files.decode(data, spec.table, spec.encoding, accented)
            return text[: delimited.OPENING], encoding

        def parse() -> Grid:
            text = text_files.decode(data, spec.table, encoding)[0]
            return delimited.read_grid(text, encoding, mark)

        opening, encoding = self._once(("text", spec.table, spec.encoding, accented), look)
        mark = spec.delimiter or delimited.find_delimiter(opening, clues)
        return {"": self._once(("grid", spec.table, encoding, mark), parse)}


def _choose(grids: Mapping[str, Grid], clues: Clues, fit: Callable[[Sheet], int]) -> Sheet:
    filled = {name: grid for name, grid in grids.items() if len(grid) > 1} or grids
    if len(filled) == 1:
        return open_sheet(next(iter(filled.values())), clues)
    fits = {}
    for name, grid in filled.items():
        try:
            fits[name] = fit(open_sheet(grid, clues))
        except ScenarioError:
            fits[name] = -1
    best = [name for name in fits if fits[name] == max(fits.values())]
    if len(best) != 1:
        raise ScenarioError(f"the sheets {listing(best)} could each be meant. Add `sheet:`.")
    return open_sheet(filled[best[0]], clues)


def _fit(sheet: Sheet, clues: Clues, parameter: Parameter | None) -> int:
    """0 if a sheet cannot give the parameter, 2 if it has labels that show that it can, else 1."""
    for name in clues.spec.named_columns:
        sheet.index(name)  # raises if it is not there
    if not ((parameter and parameter.from_text) or any(map(sheet.has_numbers, sheet.columns))):
        return 0
    down = layout.find_dimensions(sheet, clues, timed=True)
    if parameter and not clues.spec.where:
        for dim in down.keys() - {"time", *parameter.own_dims}:
            if len(sheet.column(down[dim]).present()) > 1:
                return 0
    across = any(clues.is_label(cell, dim) for cell in sheet.header for dim in DIMS)
    return 2 if down or across else 1


def _numbers(sheet: Sheet, key: str, texts: list[str], spec: TableSpec) -> Array:
    def place(k: int) -> str:
        return f"{spec.table} row {sheet.line(k)}, column '{key}'"

    every = np.ones(len(texts), bool)
    others = sheet.all_cells(sheet.columns)
    mark = spec.decimal or numbers.decimal_mark(texts, every, others, sheet.grid.plain, place)
    values, unread = numbers.read_numbers(texts, mark)
    if unread:
        k, text = next(iter(unread.items()))
        raise ScenarioError(f"{place(k)}: {numbers.why_unread(text)}")
    return values


def settings_table(path: Path) -> dict[str, list[Any]]:
    """A sweep's paired settings: each column's values under its key."""
    tables = Tables(Path())
    spec = TableSpec(str(path))
    try:
        grids = tables._grids(Clues(spec, {})).values()
    except ScenarioError as error:
        raise ScenarioError(*(f"{path}: {fault}" for fault in error.problems)) from None
    top = {folded(cell) for grid in grids for cell in grid.cells[:100].ravel().tolist()}
    keys = tuple(cell for cell in top if cell.startswith(("scenario", "solver")))
    clues = Clues(spec, {}, keys)
    sheet = tables._sheet(clues, "settings", lambda s: clues.words(tuple(s.header)).usual > 0)
    columns = {}
    for key in filter(None, sheet.header):
        texts = sheet.grid.texts(sheet.rows, [sheet.index(key)])
        if "" in texts:
            place = f"{path} row {sheet.line(texts.index(''))}, column '{key}'"
            raise ScenarioError(f"{place}: no value. Give one, or write null.")
        if all(map(numbers.looks_numeric, texts)) and not all(map(str.isdigit, texts)):
            columns[key] = _numbers(sheet, key, texts, spec).tolist()
        else:
            columns[key] = [parse_value(text) for text in texts]
    return columns
