"""A scenario's tables, each read once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import INITIAL, Parameter
from evosim.scenario.reading import text_files
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.reading.yaml_text import parse_value
from evosim.scenario.tables import layout
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.numbers import looks_numeric, read_numbers
from evosim.scenario.tables.sheet import Sheet, open_sheet
from evosim.scenario.tables.spec import DIMS, TableSpec


@dataclass
class Tables:
    """Paths are relative to `folder`; without one, only the files in `contents` exist.

    `understood` says how each table was read, by parameter.
    """

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)
    understood: dict[str, None] = field(default_factory=dict)
    _sheets: dict[Any, Sheet] = field(default_factory=dict)

    def content(self, path: str) -> bytes:
        if path not in self.contents:
            if self.folder is None:
                raise ScenarioError("it could not be read when the sweep began. Start a new sweep.")
            file = self.folder / Path(path).expanduser()
            if not file.exists() and "\\" in path:  # a path written on Windows
                file = self.folder / path.replace("\\", "/")
            self.contents[path] = text_files.read_bytes(file, Limit.TABLE_BYTES)
        return self.contents[path]

    def _sheet(self, spec: TableSpec, axes: Mapping[str, Axis]) -> Sheet:
        named = [axes[dim] for dim in DIMS[1:] if dim in axes]
        key = spec, *(axis.labels for axis in named)

        def is_label(cell: str) -> bool:
            return any(axis.find(cell) is not None for axis in named)

        weight = partial(layout.heading_weight, spec=spec, axes=axes)
        if key not in self._sheets:
            names: Iterable[str] = (
                *spec.named_columns,
                *(n for axis in named for n in axis.labels),
            )
            try:
                sheet = open_sheet(self.content(spec.table), spec, weight, is_label, names)
            except ScenarioError as error:
                raise ScenarioError(
                    *(f"{spec.table}: {fault}" for fault in error.problems)
                ) from None
            if len(sheet.rows) > 100_000:  # too large to keep for the next run
                return sheet
            self._sheets[key] = sheet
        return self._sheets[key]

    def labels(self, spec: TableSpec, dim: str) -> list[str]:
        return layout.read_labels(self._sheet(spec, {}), spec, dim)

    def has_column(self, spec: TableSpec, name: str) -> bool:
        return self._sheet(spec, {}).find(name) is not None

    def has_periods_across(self, spec: TableSpec) -> bool:
        header = self._sheet(spec, {}).header
        dated = sum(layout.is_label(cell, None, "time") for cell in header)
        return "time" not in self.dimensions(spec) and 2 * dated >= len(header)

    def dimensions(self, spec: TableSpec) -> list[str]:
        """Those that the table's headings, or its spec, say it has."""
        columns = layout.dimension_columns(self._sheet(spec, {}), spec, timed=True)
        return [dim for dim in DIMS if dim in (*columns, spec.across)]

    def cells(self, spec: TableSpec, parameter: Parameter, axes: Mapping[str, Axis]) -> Cells:
        timed = parameter.key != INITIAL.key
        cells, story = layout.read_cells(
            self._sheet(spec, axes), spec, axes, timed, parameter.from_text
        )
        self.understood[f"{spec.table}: {story}"] = None
        fill = parameter.default if spec.missing == "default" else spec.missing
        if spec.missing is not None and fill is None:
            raise ScenarioError("this parameter has no default. Give `missing` a number.")
        if fill is None:
            return cells
        return replace(
            cells, values=np.where(np.isnan(cells.values), fill, cells.values), absent=float(fill)
        )


def settings_table(path: Path) -> dict[str, list[Any]]:
    """A sweep's paired settings: each column's values under its key."""
    spec = TableSpec(str(path))
    try:
        data = text_files.read_bytes(path, Limit.TABLE_BYTES)
        sheet = open_sheet(
            data, spec, lambda cell: cell.startswith(("scenario", "solver")), lambda _: False, ()
        )
    except ScenarioError as error:
        raise ScenarioError(*(f"{path}: {fault}" for fault in error.problems)) from None
    columns = {}
    for key in filter(None, sheet.header):
        texts = sheet.column(sheet.index(key))

        def place(k: int, key: str = key) -> str:
            return f"{path} row {sheet.lines[k]}, column '{key}'"

        if "" in texts:
            raise ScenarioError(f"{place(texts.index(''))}: no value. Give one, or write null.")
        if all(map(looks_numeric, texts)) and not all(map(str.isdigit, texts)):
            columns[key] = read_numbers(texts, place, None, sheet.all_cells(), sheet.plain)[
                0
            ].tolist()
        else:
            columns[key] = [parse_value(text) for text in texts]
    return columns
