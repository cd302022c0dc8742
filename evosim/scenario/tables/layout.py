"""Which column is which dimension, in long and wide tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.market.ranges import NAME
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.reading.scalars import folded
from evosim.scenario.tables.grid import Coded, coded
from evosim.scenario.tables.header import TIME_HEADERS, Clues
from evosim.scenario.tables.numbers import MISSING, looks_numeric
from evosim.scenario.tables.sheet import Sheet
from evosim.scenario.tables.spec import DIMS, TableSpec
from evosim.scenario.time.placement import place
from evosim.scenario.time.timeline import Timeline

_TOTAL = re.compile(
    r"(grand |sub-?)?total[se]?\b.*|.* total|sum|world|all|summe|(ins)?gesamt|ensemble|totaal"
)
_NOTES = {"flag", "note", "footnote", "comment", "remark", "status", "symbol", "source", "quality"}
_NAMED_VALUES = {p.key.split(".")[-1] for p in PARAMETERS.values() if p.range is NAME}


def is_total(name: object) -> bool:
    """Whether a name may stand for the sum of other rows."""
    return _TOTAL.fullmatch(folded(name)) is not None


def words_of(heading: str) -> set[str]:
    words = re.findall(r"[^\W\d_]+", folded(heading))
    return {*words, *(word.removesuffix("s") for word in words)}


def is_aside(heading: str) -> bool:
    """Whether a column comments on the values, or holds another parameter's."""
    return bool(words_of(heading) & _NOTES) or folded(heading) in _NAMED_VALUES


@dataclass
class Layout:
    """`down` has the columns of labels; `values` are headed by labels of `across`, if it is set.

    `ignored` are the rest, less those that the scenario skips or selects by.
    """

    down: dict[str, int]
    across: str | None
    values: list[int]
    ignored: list[int]

    def describe(self, sheet: Sheet) -> str:
        roles = [f"{dim} from {sheet.title(k)}" for dim, k in self.down.items()]
        if self.across:
            return ", ".join([*roles, f"{self.across} across {len(self.values)} columns"])
        return ", ".join([*roles, f"values from {sheet.title(self.values[0])}"])


def dimension_columns(sheet: Sheet, clues: Clues, timed: bool = True) -> dict[str, int]:
    """Those that are named, or have a usual heading. `timed` lets a lone 'Year' stand for time."""
    spec = clues.spec
    named = {dim: sheet.index(name) for dim, name in spec.dims}
    taken = {*named.values(), sheet.index(spec.column) if spec.column else None}
    free = [dim for dim in DIMS if dim not in (*named, spec.across)]
    usual = {dim: sheet.find(dim) for dim in free if dim in clues.axes or not clues.axes}
    for name, (value, *more) in spec.where:  # a choice of one row need not be a scenario's name
        dim = folded(name)
        if dim != "time" and dim in clues.axes and not more and not clues.is_label(value, dim):
            usual.pop(dim, None)
    if timed and usual.get("time", 0) is None:
        found = [k for name in TIME_HEADERS if (k := sheet.find(name)) is not None]
        usual["time"] = found[0] if len(found) == 1 else None
    return named | {dim: k for dim, k in usual.items() if k is not None and k not in taken}


def unskipped(sheet: Sheet, spec: TableSpec) -> list[int]:
    by_letter = {sheet.lettered(name) for name in spec.skip}
    skipped = set(spec.skip) - {""}
    return [
        k for k in sheet.columns if k not in by_letter and folded(sheet.header[k]) not in skipped
    ]


def find_dimensions(sheet: Sheet, clues: Clues, timed: bool) -> dict[str, int]:
    """Also columns of labels under another heading. Ignoring one would broadcast its rows."""
    spec = clues.spec
    down = dimension_columns(sheet, clues, timed)
    free = [dim for dim in DIMS if dim in clues.axes and dim not in (*down, spec.across)]
    taken = {*down.values(), sheet.index(spec.column) if spec.column else None}
    rest = [k for k in unskipped(sheet, spec) if k not in taken]
    if not spec.column and "time" in (*free, spec.across):
        dated = _across(sheet, clues, "time", rest)
        rest = sorted({*rest} - {*dated} - _companions(sheet, dated, rest))
        free = [dim for dim in free if dim != "time" or not dated]
    hits = {(dim, k): _hits(sheet, clues, dim, k, alone=not down) for k in rest for dim in free}
    return down | _best_columns({pair: n for pair, n in hits.items() if n}, sheet, clues)


def _best_columns(
    hits: Mapping[tuple[str, int], int], sheet: Sheet, clues: Clues
) -> dict[str, int]:
    """Pair dimensions with columns, those with the most `hits` first. A draw is refused."""
    merits = {(dim, k): (not is_aside(sheet.header[k]), n) for (dim, k), n in hits.items()}
    columns = {}
    while merits:
        best = max(merits, key=merits.__getitem__)
        dim, k = best
        rivals = [pair for pair in merits if pair != best and merits[pair] == merits[best]]
        for other, j in rivals:
            if j == k or (other == dim and _disagree(sheet, clues, dim, j, k)):
                raise ScenarioError(
                    f"{sheet.origin} can be read in two ways. Add `{dim}: {sheet.name(k)}` or "
                    f"`{other}: {sheet.name(j)}`."
                )
        columns[dim] = k
        merits = {pair: merit for pair, merit in merits.items() if pair[0] != dim and pair[1] != k}
    return columns


def _hits(sheet: Sheet, clues: Clues, dim: str, k: int, alone: bool) -> int:
    """How many of a dimension's labels a column holds, anywhere in the file.

    It is `alone` if no other column is known to hold labels.
    """
    axis = clues.axes[dim]
    heading = sheet.header[k]
    cells = [clues.spec.renamed(cell) for cell in sheet.column(k).present()]
    # Numbers may be values, or pandas' row numbers, unless their place or heading says otherwise.
    headed_as_time = dim == "time" and words_of(heading) & {*TIME_HEADERS, "yr"}
    if all(looks_numeric(cell) or cell.lower() in MISSING for cell in cells):
        years = headed_as_time and all(cell.isdecimal() and len(cell) >= 4 for cell in cells)
        is_unheaded_index = alone and k == 0 and not heading
        if not ((years and len(cells) > 1) or is_unheaded_index):
            return 0
    if not isinstance(axis, Timeline) or not axis.unit:
        return len({axis.find(cell) for cell in cells} - {None})
    if not any(clues.is_label(cell, dim) for cell in cells[:: max(1, len(cells) // 20)]):
        return 0
    try:
        periods = place(cells, axis, clues.spec.dates).first
    except ScenarioError:  # the order of day and month is open, which is refused later
        return len(axis)
    if count := np.unique(periods[periods >= 0]).size:
        return count
    return 1 if alone and (k == 0 or headed_as_time) else 0  # its periods all lie outside the run


def _disagree(sheet: Sheet, clues: Clues, dim: str, *columns: int) -> bool:
    """Whether two columns of a dimension's labels name other entries in some row."""
    axis = clues.axes[dim]
    found = []
    if isinstance(axis, Timeline):  # such as a start and an end: the first is the usual label
        return False
    for labels, codes in map(sheet.column, columns):
        found.append(np.array([axis.find(clues.spec.renamed(label)) for label in labels])[codes])
    return not np.array_equal(found[0], found[1])


def _across(sheet: Sheet, clues: Clues, dim: str, rest: list[int]) -> list[int]:
    """The columns among the `rest` that are headed by a label of `dim`."""
    columns = [k for k in rest if sheet.header[k] and clues.is_label(sheet.header[k], dim)]
    flags = _companions(sheet, columns, columns) if dim == "time" else set()
    return [k for k in columns if k not in flags]


def _companions(sheet: Sheet, periods: list[int], columns: list[int]) -> set[int]:
    """Columns of flags and notes for a period, such as Y1961F or '1995 Footnotes'."""
    headings = {sheet.header[k] for k in periods}

    def extends(heading: str) -> bool:
        return any(heading[:n] in headings for n in range(4, len(heading)))

    longer = [k for k in columns if extends(sheet.header[k])]
    return {k for k in longer if is_aside(sheet.header[k]) or not sheet.has_numbers(k)}


def find_layout(sheet: Sheet, clues: Clues, timed: bool) -> Layout:
    spec = clues.spec
    down = find_dimensions(sheet, clues, timed)
    taken = {*down.values(), *(sheet.index(name) for name, _ in spec.where)}
    rest = [k for k in unskipped(sheet, spec) if k not in taken]
    if spec.column:
        across = None
        values = [sheet.index(spec.column)]
    else:
        across, values = _values(sheet, clues, down, rest)
    known = {*values, *(_companions(sheet, values, rest) if across == "time" else ())}
    return Layout(down, across, values, [k for k in rest if k not in known])


def _values(
    sheet: Sheet, clues: Clues, down: Mapping[str, int], rest: list[int]
) -> tuple[str | None, list[int]]:
    """Without `column`: the dimension across the header, if any, and the value columns."""
    asked = clues.spec.across
    free = [asked] if asked else [dim for dim in DIMS if dim in clues.axes and dim not in down]
    matches = {dim: columns for dim in free if (columns := _across(sheet, clues, dim, rest))}
    if list(matches) == ["time"]:
        return "time", matches["time"]
    numeric = [k for k in rest if sheet.has_numbers(k)]
    if len(matches) == 1:  # a stray name is then refused like any other
        ((dim, columns),) = matches.items()
        return dim, sorted({*columns, *(k for k in numeric if k or sheet.header[k])})
    headed = [k for k in rest if sheet.header[k]]
    single = [k for k in numeric if k or sheet.header[k]] or headed
    if not matches and not asked and len(single) == 1:
        return None, single
    headings = listing(map(sheet.title, rest if asked else single))
    if asked:
        raise ScenarioError(f"{sheet.origin} has no {asked} among its headings: {headings}.")
    raise ScenarioError(
        f"{sheet.origin}: which of its columns ({headings or 'none'}) hold the values? "
        f"Add `column:`, or `across:` with one of {listing(d for d in DIMS if d in clues.axes)}."
    )


def chosen_rows(sheet: Sheet, spec: TableSpec, label_columns: list[int]) -> Sheet:
    """The rows that `where` keeps and `skip` does not name."""
    for name, wanted in spec.where:
        column = sheet.column(sheet.index(name))
        present = column.present()
        for value in wanted:
            if _plain(value) not in map(_plain, present):
                raise ScenarioError(
                    f"{sheet.origin}: `where` leaves no row with '{value}' under '{name}'. "
                    f"{suggestion(value, present[:2000])}"
                )
        keys = set(map(_plain, wanted))
        sheet = sheet.only(column.test(lambda cell, keys=keys: _plain(cell) in keys))
    if skipped := {name for name in spec.skip if sheet.lettered(name) is None}:
        for k in label_columns:
            sheet = sheet.only(sheet.column(k).test(lambda cell: folded(cell) not in skipped))
    if not sheet.rows.size:
        raise ScenarioError(f"{sheet.origin}: `skip` leaves no row. Remove it.")
    return sheet


def _plain(cell: str) -> str:
    return folded(cell).removesuffix(".0")


def row_labels(sheet: Sheet, spec: TableSpec, k: int) -> Coded:
    """A column's labels under the scenario's names, without those of rows that were left out."""
    labels, codes = sheet.column(k)
    used = np.flatnonzero(np.bincount(codes, minlength=len(labels)))
    return Coded([spec.renamed(labels[j]) for j in used.tolist()], np.searchsorted(used, codes))


def read_labels(sheet: Sheet, spec: TableSpec, dim: str) -> list[str]:
    """A dimension's labels, in the order that they first appear."""
    clues = Clues(spec, {})
    down = dimension_columns(sheet, clues)
    if spec.across == dim:
        taken = {*down.values(), *(sheet.index(name) for name, _ in spec.where)}
        rest = [k for k in unskipped(sheet, spec) if k not in taken and sheet.header[k]]
        rest = _across(sheet, clues, dim, rest) if dim == "time" else rest
        return [spec.renamed(sheet.header[k]) for k in rest]
    if dim not in down:
        raise ScenarioError(
            f"{sheet.origin} has no column '{dim}'. Name the right one with `column:`, from: "
            f"{listing(map(sheet.name, sheet.columns))}."
        )
    sheet = chosen_rows(sheet, spec, [down[dim]])
    column = row_labels(sheet, spec, down[dim])
    for row in np.flatnonzero(column.test("".__eq__)).tolist():
        cells = [cell for cell in sheet.grid.row(sheet.rows[row]) if cell]
        if any(map(looks_numeric, cells)) or not any(map(sheet.has_numbers, sheet.columns)):
            raise ScenarioError(
                f"{sheet.origin} row {sheet.line(row)} names no {dim}. Fill it in, or add "
                "`skip: ['']`."
            )
    labels = [label for label in column.present() if label]
    if total := next(filter(is_total, labels), None):
        raise ScenarioError(
            f"{sheet.origin}: is '{total}' a {dim}, or a sum of the others? Add `skip: [{total}]`, "
            "or else list the names in the scenario."
        )
    spellings = coded(list(map(folded, labels))).codes
    return [labels[k] for k in np.unique(spellings, return_index=True)[1]]
