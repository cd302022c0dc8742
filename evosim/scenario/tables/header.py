"""Which row of a sheet is its header."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.scenario.axes import Axis
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables.grid import Grid, Row
from evosim.scenario.tables.numbers import looks_numeric, unflagged
from evosim.scenario.tables.spec import DIMS, TableSpec
from evosim.scenario.time import dates
from evosim.scenario.time.timeline import Timeline

TIME_HEADERS: tuple[str, ...] = ("time", "year", "date", "period", "quarter", "month")
TIME_HEADERS += ("jahr", "année", "año", "anno", "jaar", "datum", "fecha", "monat", "mois")
DEEPEST = 100  # rows that could be the header; titles and notes do not count
_WIDEST = 200  # cells of a row that are looked at

is_period = lru_cache(2**14)(dates.is_period)


def compound_parts(heading: str) -> list[str]:
    r"""The columns that a heading such as Eurostat's `unit,geo\time` packs into one."""
    head, slash, _ = heading.partition("\\")
    return head.split(",") if slash or ("," in head and " " not in head) else []


@dataclass
class Clues:
    """What a scenario expects to see in a table. `axes` may be empty, while they are read."""

    spec: TableSpec
    axes: Mapping[str, Axis]
    usual: tuple[str, ...] = (*DIMS, *TIME_HEADERS)

    @cached_property
    def named_axes(self) -> list[Axis]:
        return [self.axes[dim] for dim in DIMS[1:] if dim in self.axes]

    @cached_property
    def _asked(self) -> set[str]:
        return set(map(folded, self.spec.named_columns))

    def words(self, row: Row) -> tuple[int, int]:
        """How many of the headings that the scenario names a row has, and of the usual ones."""
        texts = [cell for cell in row[:_WIDEST] if not cell[:1].isdigit() or self._asked]
        cells = {*map(folded, texts)}
        if row and "\t" in row[-1]:  # cut at the wrong mark
            return 0, 0
        parts = map(folded, compound_parts(row[0]) if row and "\\" in row[0] else ())
        return len(self._asked & {*cells, *parts}), len(cells.intersection(self.usual))

    def is_name(self, cell: str) -> bool:
        return any(axis.find(self.spec.renamed(cell)) is not None for axis in self.named_axes)

    def is_label(self, cell: str, dim: str) -> bool:
        """Whether a cell is a label of `dim`. A period outside the run still is one."""
        axis = self.axes.get(dim)
        cell = self.spec.renamed(cell)
        if dim == "time" and (not isinstance(axis, Timeline) or axis.unit):
            return is_period(cell)
        return axis is not None and axis.find(cell) is not None

    def has_values(self, row: Row) -> bool:
        """Whether a row holds numbers that can hardly be labels."""
        cells = [cell for cell in row[:_WIDEST] if cell and not self.is_name(cell)]
        numbers = [cell for cell in cells if looks_numeric(unflagged(cell))]
        if len(numbers) == 1 and any(map(self.is_name, row[:_WIDEST])):
            return True
        time = self.axes.get("time")
        if not (isinstance(time, Timeline) and time.near) and all(map(str.isdecimal, numbers)):
            rising = all(float(a) < float(b) for a, b in pairwise(numbers))  # periods 1, 2, 3
            if rising and (time is None or any(time.find(n) is not None for n in numbers)):
                return bool(numbers) and self.is_name(row[0]) and len(numbers[0]) != 4
        years = [cell for cell in numbers if "17" <= cell < "23" and cell[:4].isdecimal()]
        return any(
            not (is_period(cell) if cell in years and len(cell) > 3 else self._on_time(cell))
            for cell in numbers
        )

    def _on_time(self, cell: str) -> bool:
        return "time" in self.axes and self.axes["time"].find(self.spec.renamed(cell)) is not None


def find_header(grid: Grid, clues: Clues) -> int:
    """The header's position among the grid's rows; -1 if it has none."""
    if (line := clues.spec.header) is not None:
        if line and line not in grid.lines:
            raise ScenarioError(f"row {line} is blank, so it cannot be the `header`.")
        return int(np.searchsorted(grid.lines, line)) if line else -1
    cover = _cover(grid)
    wide = np.flatnonzero(2 * cover >= np.median(cover).clip(min(1, cover.max())))
    rows = {k: grid.row(k) for k in sorted({*range(len(grid))[:DEEPEST], *wide[:DEEPEST].tolist()})}
    words = {k: clues.words(row) for k, row in rows.items()}
    covering = wide[:DEEPEST].tolist()
    if (most := max(words.values()))[0]:  # a title can be such a name too, but it stands alone
        best = [k for k in rows if words[k][0] == most[0]]
        return max(best, key=lambda k: (k in covering, words[k], sum(map(bool, rows[k])) > 1))

    above: list[int] = []  # the rows that could be a header, down to the first row of data
    worded = sorted((k for k in covering if words[k][1]), key=lambda k: -words[k][1])
    for k in worded:
        if k == covering[0] or not clues.has_values(rows[k]):
            return k
    for k in covering:
        if not clues.has_values(rows[k]):
            above.append(k)
        elif above:
            break
        if above and _is_complete(rows[k], cover[k] == cover.max()):
            break
    if worded and (not above or worded[0] < above[0]):
        return worded[0]
    if not above or any(clues.is_name(rows[k][0]) for k in covering if k < above[0]):
        first = covering[0]
        raise ScenarioError(
            f"row {grid.lines[first]} ({listing(rows[first], 4)}) looks like data, and no header "
            "is above it. Add one, give its row as `header`, or say `header: 0` if there is none."
        )

    def merit(k: int) -> tuple[bool, int]:
        labels = {c for c in rows[k][1:_WIDEST] if c and (clues.is_name(c) or is_period(c))}
        return len(labels) > 1, cover[k]

    return max(above, key=merit) if above[1:] else above[0]


def _is_complete(row: Row, covers_all: bool) -> bool:
    """Whether a row gives each column a heading of its own, as a row above a header does not."""
    headings = [cell for cell in row if cell]
    return covers_all and bool(row[0]) and len(set(headings)) == len(headings)


def _cover(grid: Grid) -> np.ndarray:
    """For each row, how many of the columns of numbers it fills, the first one apart."""
    sample = grid.cells[:: max(1, len(grid) // 20), 1:_WIDEST].T.tolist()
    columns = [k for k, cells in enumerate(sample, 1) if any(map(looks_numeric, reversed(cells)))]
    return (grid.filled[:, columns] if columns else grid.filled[:, 1:]).sum(axis=1)
