"""Labelled numbers, from a table or a pandas or xarray object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from evosim.scenario.tables.grid import Indices
from evosim.scenario.tables.spec import TableSpec
from evosim.scenario.time.placement import Placement
from evosim.vi.problem import Array


@dataclass
class Cells:
    """One number for each cell, NaN where it is missing or `unread`.

    `labels[dim]` holds that dimension's labels, and each cell's index into them; `headings[dim]`
    names their column. `place` says where a cell was written. Cells that come from a sheet
    have the checks of `series` too: `check_series(used, slots)`, and `contrast(one, other)`.
    """

    labels: dict[str, tuple[Sequence[Any], Indices]]
    values: Array
    place: Callable[[int], str]
    origin: str
    spec: TableSpec = field(default_factory=lambda: TableSpec(""))
    placed: Placement | None = None
    unread: dict[int, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    check_series: Callable[[Indices, Indices], None] | None = None
    contrast: Callable[[int, int], str | None] | None = None
