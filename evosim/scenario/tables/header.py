"""Which row of a sheet is its header."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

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


class Headings(NamedTuple):
    """How many a row has of the headings that the scenario asks for, and of the usual ones."""

    asked: int
    usual: int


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

    def words(self, row: Row) -> Headings:
        texts = [cell for cell in row[:_WIDEST] if not cell[:1].isdigit() or self._asked]
        cells = {*map(folded, texts)}
        if row and "\t" in row[-1]:  # cut at the wrong mark
            return Headings(0, 0)
        parts = map(folded, compound_parts(row[0]) if row and "\\" in row[0] else ())
        return Headings(len(self._asked & {*cells, *parts}), len(cells.intersection(self.usual)))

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
        # Those that begin with a year from 1700 to 2299 may be periods outside the run.
        years = [cell for cell in numbers if "17" <= cell < "23" and cell[:4].isdecimal()]
        return any(
            not (is_period(cell) if cell in years and len(cell) > 3 else self._on_time(cell))
            for cell in numbers
        )

    def _on_time(self, cell: str) -> bool:
        return "time" in self.axes and self.axes["time"].find(self.spec.renamed(cell)) is not None


def find_header(grid: Grid, clues: Clues) -> int:
    """The header's position among the grid's rows; -1 if it has none."""
    line = clues.spec.header
    if line is not None:
        if line and line not in grid.lines:
            raise ScenarioError(f"row {line} is blank, so it cannot be the `header`.")
        return int(np.searchsorted(grid.lines, line)) if line else -1

    # A header stands over the numbers, so it fills at least half as many columns as most rows.
    cover = _cover(grid)
    usual_cover = np.median(cover).clip(min(1, cover.max()))
    covering = np.flatnonzero(2 * cover >= usual_cover)[:DEEPEST].tolist()
    rows = {k: grid.row(k) for k in sorted({*range(min(len(grid), DEEPEST)), *covering})}
    words = {k: clues.words(row) for k, row in rows.items()}

    # The best evidence is the headings that the scenario names.
    most_asked = max(each.asked for each in words.values())
    if most_asked:  # a title can be such a name too, but it stands alone
        best = [k for k in rows if words[k].asked == most_asked]
        return max(best, key=lambda k: (k in covering, words[k], sum(map(bool, rows[k])) > 1))

    # Then come the usual ones, such as `firm` and `year`.
    with_usual = sorted((k for k in covering if words[k].usual), key=lambda k: -words[k].usual)
    for k in with_usual:
        if k == covering[0] or not clues.has_values(rows[k]):
            return k

    # Failing those, it is one of the rows above the data.
    above = _above_the_data({k: rows[k] for k in covering}, cover, clues)
    if with_usual and (not above or with_usual[0] < above[0]):
        return with_usual[0]
    if not above or any(clues.is_name(rows[k][0]) for k in covering if k < above[0]):
        first = covering[0]
        raise ScenarioError(
            f"row {grid.lines[first]} ({listing(rows[first], 4)}) looks like data, and no header "
            "is above it. Add one, give its row as `header`, or say `header: 0` if there is none."
        )

    def merit(k: int) -> tuple[bool, int]:
        labels = {c for c in rows[k][1:_WIDEST] if c and (clues.is_name(c) or is_period(c))}
        return len(labels) > 1, cover[k]

    return max(above, key=merit) if len(above) > 1 else above[0]


def _above_the_data(rows: Mapping[int, Row], cover: np.ndarray, clues: Clues) -> list[int]:
    """The first run of rows without values, which ends early at a complete header."""
    above: list[int] = []
    for k, row in rows.items():
        if not clues.has_values(row):
            above.append(k)
        elif above:
            break
        if above and _is_complete(row, cover[k] == cover.max()):
            break
    return above


def _is_complete(row: Row, covers_all: bool) -> bool:
    """Whether a row gives each column a heading of its own, as a row above a header does not."""
    headings = [cell for cell in row if cell]
    return covers_all and bool(row[0]) and len(set(headings)) == len(headings)


def _cover(grid: Grid) -> np.ndarray:
    """For each row, how many of the columns of numbers it fills, the first one apart."""
    sample = grid.cells[:: max(1, len(grid) // 20), 1:_WIDEST].T.tolist()
    columns = [k for k, cells in enumerate(sample, 1) if any(map(looks_numeric, reversed(cells)))]
    return (grid.filled[:, columns] if columns else grid.filled[:, 1:]).sum(axis=1)
