"""A sheet's cells as text, packed so that tens of millions fit in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.scenario.reading.size_limits import Limit

TEXT = np.dtypes.StringDType()
Row = tuple[str, ...]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
_BATCH = 2000  # rows held as Python strings at a time


class Exact(str):
    """A number that was stored as one, and so is free of any doubt about decimal marks."""


class Coded(NamedTuple):
    """Distinct labels, and for each row or cell an index into them."""

    labels: Sequence[Any]
    codes: Indices

    def take(self, chosen: Any) -> "Coded":
        return Coded(self.labels, self.codes[chosen])

    def present(self) -> list[Any]:
        """The labels in use, in the order that they first appear."""
        return [self.labels[code] for code in dict.fromkeys(self.codes.tolist())]

    def test(self, holds: Any) -> Mask:
        """For each row or cell, whether its label passes. Each distinct label is tested once."""
        return np.array([holds(label) for label in self.labels], bool)[self.codes]


def coded(texts: Sequence[Any]) -> Coded:
    known = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return Coded(list(known), np.fromiter(map(known.__getitem__, texts), np.intp, len(texts)))


def combined(size: int, *codes: Indices) -> Indices:
    """One code for each combination of several."""
    result = np.zeros(size, np.intp)
    for each in codes:
        result = np.unique(result * (each.max(initial=0) + 1) + each, return_inverse=True)[1]
    return result


def letter(column: int) -> str:
    """A column's name in a spreadsheet."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


@dataclass
class Grid:
    """The rows that are not blank, each with its number in the file and its count of cells."""

    cells: NDArray[Any]
    lines: Indices
    widths: Indices
    description: str
    plain: bool = False  # comma-separated text
    exact: Mask | None = None
    hides_errors: bool = False  # cells such as #DIV/0! came as empty ones
    _columns: dict[int, Coded] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def filled(self) -> Mask:
        return self.cells.astype(bool)

    def row(self, k: int) -> Row:
        return tuple(self.cells[k, : self.widths[k]].tolist())

    def column(self, k: int) -> Coded:
        if k not in self._columns:
            self._columns[k] = coded(self.cells[:, k].tolist())
        return self._columns[k]

    def texts(self, rows: Indices, columns: Sequence[int]) -> list[str]:
        """A block of cells, row by row."""
        block = np.ix_(rows, np.array(columns, np.intp))
        texts: list[str] = self.cells[block].ravel().tolist()
        if self.exact is not None:
            for k in np.flatnonzero(self.exact[block]).tolist():
                texts[k] = Exact(texts[k])
        return texts


def packed(rows: Iterable[tuple[int, Row]], most: int, description: str) -> Grid:
    """A grid of up to `most` numbered rows."""
    cells = np.empty((most, 0), TEXT)
    source = iter(rows)
    lines = np.empty(most, np.intp)
    widths = np.empty(most, np.intp)
    count = 0
    while batch := list(islice(source, _BATCH)):
        here = slice(count, count + len(batch))
        count += len(batch)
        lines[here] = [line for line, _ in batch]
        widths[here] = [len(row) for _, row in batch]
        width = int(widths[here].max())
        if width > cells.shape[1]:
            Limit.CELLS.enforce(most * width // 3)  # a few long rows need not count in full
            narrow = cells[: here.start]
            cells = np.empty((most, width), TEXT)
            cells[: here.start, : narrow.shape[1]] = narrow
        cells[here, :width] = [row + ("",) * (width - len(row)) for _, row in batch]
    return Grid(cells[:count], lines[:count], widths[:count], description)
