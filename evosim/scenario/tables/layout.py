"""Which column is which dimension, in long and wide tables."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evosim.errors import ScenarioError, listing
from evosim.scenario.axes import Axis
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.numbers import looks_numeric, read_numbers
from evosim.scenario.tables.sheet import TIME_HEADERS, Sheet
from evosim.scenario.tables.spec import DIMS, TableSpec
from evosim.scenario.time.dates import read_moments
from evosim.scenario.time.timeline import Timeline

_TOTAL = re.compile(
    r"(grand |sub-?)?total[se]?\b.*|.* total|sum|world|all|summe|(ins)?gesamt|ensemble|totaal"
)


def is_total(name: Any) -> bool:
    """Whether a name may stand for the sum of other rows."""
    return _TOTAL.fullmatch(folded(name)) is not None


def is_label(text: str, axis: Axis | None, dim: str) -> bool:
    """Whether a header cell is a label of `dim`. A period outside the run still is one."""
    if dim == "time" and (not isinstance(axis, Timeline) or axis.unit):
        return any(read_moments([text], order, 2000)[0] for order in ("day_first", "month_first"))
    return axis is not None and axis.find(text) is not None


def dimension_columns(sheet: Sheet, spec: TableSpec, timed: bool) -> dict[str, int]:
    """`timed` lets a lone column such as 'Year' stand for time."""
    named = {dim: sheet.index(name) for dim in DIMS if (name := getattr(spec, dim))}
    taken = {*named.values(), sheet.index(spec.column) if spec.column else None}
    usual = {dim: sheet.find(dim) for dim in DIMS if dim not in named and dim != spec.across}
    if timed and usual.get("time", 0) is None:
        found = [k for name in TIME_HEADERS if (k := sheet.find(name)) is not None]
        usual["time"] = found[0] if len(found) == 1 else None
    return named | {dim: k for dim, k in usual.items() if k is not None and k not in taken}


def without_skipped(sheet: Sheet, spec: TableSpec, columns: Sequence[int]) -> Sheet:
    if not spec.skip:
        return sheet
    kept = [
        k
        for k, row in enumerate(sheet.rows)
        if all(folded(row[c]) not in spec.skip for c in columns)
    ]
    return replace(sheet, lines=[sheet.lines[k] for k in kept], rows=[sheet.rows[k] for k in kept])


def factorised(texts: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    codes: dict[str, int] = {}
    indices = [codes.setdefault(text, len(codes)) for text in texts]
    return list(codes), np.array(indices, np.intp)


def read_cells(
    sheet: Sheet,
    spec: TableSpec,
    axes: Mapping[str, Axis],
    timed: bool,
    from_text: Callable[[str], float] | None,
) -> tuple[Cells, str]:
    """Return the cells, and how the table was understood. `from_text` reads cells of names."""
    dims = dimension_columns(sheet, spec, timed)
    rest = [
        k
        for k, name in enumerate(sheet.header)
        if k not in dims.values() and folded(name) not in spec.skip
    ]
    dims |= _recognised(sheet, spec, axes, dims, rest)
    rest = [k for k in rest if sheet.header[k] and k not in dims.values()]
    sheet = without_skipped(sheet, spec, list(dims.values()))
    across, columns = (
        (None, [sheet.index(spec.column)])
        if spec.column
        else _values(sheet, spec, axes, dims, rest)
    )

    def place(k: int) -> str:
        row, column = divmod(int(k), len(columns))
        return f"{sheet.origin} row {sheet.lines[row]}, column '{sheet.header[columns[column]]}'"

    labels = {}
    for dim, position in dims.items():
        distinct, codes = factorised(sheet.column(position))
        if "" in distinct:
            line = sheet.lines[int(np.argmax(codes == distinct.index("")))]
            raise ScenarioError(
                f"{sheet.origin} row {line} names no {dim}. Fill it in, or remove the row."
            )
        labels[dim] = distinct, np.repeat(codes, len(columns))
    if across:
        labels[across] = (
            [sheet.header[k] for k in columns],
            np.tile(range(len(columns)), len(sheet.rows)),
        )
    texts = [row[k] for row in sheet.rows for k in columns]
    cells = Cells(labels, np.empty(0), place, sheet.origin, spec.gaps, spec.others, spec.dates)  # type: ignore[arg-type]
    if spec.others == "ignore":  # whatever those rows hold
        for dim in (dim for dim in labels if dim != "time"):
            unknown = np.array([axes[dim].find(label) is None for label in labels[dim][0]], bool)
            for k in np.flatnonzero(unknown[labels[dim][1]]):
                texts[k] = ""
    others = (cell for row in sheet.rows for k, cell in enumerate(row) if k not in dims.values())
    if from_text is None:
        cells.values, mark = read_numbers(texts, place, spec.decimal, others, sheet.plain)
        kind = f"decimal '{mark}'"
    elif spec.gaps == "interpolate" or spec.missing is not None:
        raise ScenarioError(
            "names cannot be interpolated, and an empty cell is already the default. "
            "Use `gaps: hold` alone."
        )
    else:
        cells.values, kind = np.array([from_text(text) for text in texts], float), "names"
    roles = [f"{dim} from '{sheet.header[k]}'" for dim, k in dims.items()]
    roles.append(
        f"{across} across {len(columns)} columns"
        if across
        else f"values from '{sheet.header[columns[0]]}'"
    )
    facts = [sheet.description, f"{len(sheet.rows):,} rows", ", ".join(roles), kind]
    facts += [f"passed over rows {listing(sorted(sheet.notes))}"] * bool(sheet.notes)
    return cells, "; ".join(facts)


def _recognised(
    sheet: Sheet,
    spec: TableSpec,
    axes: Mapping[str, Axis],
    dims: Mapping[str, int],
    rest: list[int],
) -> dict[str, int]:
    """Columns of labels under another heading, or none. Ignoring one would broadcast its rows."""
    found: dict[str, int] = {}
    for k in rest:
        cells = {row[k] for row in sheet.rows[:100]}
        # Numbers may be values, or pandas' row numbers, unless they alone label the rows.
        numeric = all(looks_numeric(cell) or not cell for cell in cells)
        if (numeric and (dims or k or sheet.header[k])) or (
            spec.column and k == sheet.find(spec.column)
        ):
            continue
        free = [dim for dim in DIMS if dim not in (*dims, *found, spec.across)]
        fits = [dim for dim in free if any(_has(axes[dim], cell) for cell in cells)]
        if len(fits) == 1:
            found[fits[0]] = k
    return found


def _has(axis: Axis, text: str) -> bool:
    try:
        return axis.find(text) is not None
    except ScenarioError:  # a date whose order is in doubt, which is asked about later
        return True


def heading_weight(cell: str, spec: TableSpec, axes: Mapping[str, Axis]) -> int:
    """How surely a cell belongs to a header: a dimension's name says far more than a label."""
    if cell in (*DIMS, *TIME_HEADERS):
        return 1000
    return bool(spec.across and is_label(cell, axes.get(spec.across), spec.across))


def _values(
    sheet: Sheet,
    spec: TableSpec,
    axes: Mapping[str, Axis],
    dims: Mapping[str, int],
    rest: list[int],
) -> tuple[str | None, list[int]]:
    """Without `column`: the dimension across the header, if any, and the value columns."""
    candidates = [spec.across] if spec.across else [dim for dim in DIMS if dim not in dims]
    matches = {
        dim: [k for k in rest if is_label(sheet.header[k], axes[dim], dim)] for dim in candidates
    }
    matches = {dim: columns for dim, columns in matches.items() if columns}
    numeric = [k for k in rest if any(looks_numeric(row[k]) for row in sheet.rows[:1000])]
    if len(matches) == 1:
        ((dim, columns),) = matches.items()
        # A stray name is then refused like any other. A stray period shows as a gap.
        return dim, columns if dim == "time" else sorted({*columns, *numeric})
    if not matches and not spec.across and len(single := numeric or rest) == 1:
        return None, single
    headings = listing(f"'{sheet.header[k]}'" for k in rest)
    if spec.across:
        raise ScenarioError(f"{sheet.origin} has no {spec.across} among its headings: {headings}.")
    raise ScenarioError(
        f"{sheet.origin}: which of its columns ({headings or 'none'}) hold the values? "
        "Add `column:`, or `across:` with time, firm or commodity."
    )


def read_labels(sheet: Sheet, spec: TableSpec, dim: str) -> list[str]:
    """A dimension's labels, in the order that they first appear."""
    naming: dict[str, Any] = {"column": None, dim: getattr(spec, dim) or spec.column}
    spec = replace(spec, **naming)
    dims = dimension_columns(sheet, spec, timed=True)
    if spec.across == dim:
        headings = [name for k, name in enumerate(sheet.header) if k not in dims.values()]
        wanted = partial(is_label, axis=None, dim=dim) if dim == "time" else bool
        return [name for name in headings if wanted(name) and folded(name) not in spec.skip]
    if dim not in dims:
        raise ScenarioError(
            f"{sheet.origin} has no column '{dim}'. Name the right one with `column:`, from: "
            f"{listing(filter(None, sheet.header))}."
        )
    sheet = without_skipped(sheet, spec, [dims[dim]])
    labels: dict[str, str] = {}
    for line, label in zip(sheet.lines, sheet.column(dims[dim]), strict=True):
        if not label:
            raise ScenarioError(
                f"{sheet.origin} row {line} names no {dim}. Fill it in, or remove the row."
            )
        labels.setdefault(label, folded(label))
    first_spellings = {loose: label for label, loose in reversed(labels.items())}
    for total in filter(is_total, labels):
        raise ScenarioError(
            f"{sheet.origin}: is '{total}' a {dim}, or a sum of the others? Add `skip: [{total}]`, "
            "or else list the names in the scenario."
        )
    return [label for label, loose in labels.items() if first_spellings[loose] == label]
