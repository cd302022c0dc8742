"""Labelled numbers placed on a scenario's axes, with a word about any that find no place."""

from collections.abc import Mapping
from difflib import get_close_matches
from math import prod

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.market.declaration import Parameter
from evosim.scenario import notices
from evosim.scenario.axes import Axis
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables import gaps, periods
from evosim.scenario.tables.cells import Cells
from evosim.scenario.tables.entries import SHOWN, entries
from evosim.scenario.tables.grid import Coded, Indices, Mask
from evosim.scenario.tables.layout import is_total
from evosim.scenario.tables.numbers import looks_numeric, unflagged, why_unread
from evosim.scenario.tables.series import quoted
from evosim.scenario.time.placement import Fit
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array


def arrange(cells: Cells, parameter: Parameter, axes: Mapping[str, Axis]) -> Array:
    """An array over (time, *own dims): length 1 where the cells do not vary, NaN if absent."""
    return _Arrangement(cells, parameter, axes).array()


class _Arrangement:
    """Works on a grid of (known times, series), where a series is a combination of names.

    The `known` times are the run's periods, which are at the rows `run`, and any others that can
    fill a gap. A slot is a position in the flattened grid. For each cell:

        written   it is not empty
        numeric   it is a number, or looks like one
        when      its row among the known times, or -1
        unplaced  its label names no single period
        inside    it is not known to lie outside the run
    """

    def __init__(self, cells: Cells, parameter: Parameter, axes: Mapping[str, Axis]) -> None:
        self.cells = cells
        self.parameter = parameter
        self.spec = cells.spec
        time = axes["time"]
        assert isinstance(time, Timeline)
        self.time = time
        self.axes = [axes[dim] for dim in parameter.own_dims]
        self.shape = [len(axis) if axis.dim in cells.labels else 1 for axis in self.axes]
        self.timed = "time" in cells.labels
        self.faults = list[str]()
        self.strangers: dict[str, list[str]] = {}  # the labels that are not on an axis
        self.written = ~np.isnan(cells.values)
        self.numeric = self.written.copy()
        for k, text in cells.unread.items():
            self.written[k] = True
            self.numeric[k] = looks_numeric(unflagged(text)) or text[:1].isdigit()
        self.fill = parameter.default if self.spec.missing == "default" else self.spec.missing
        if self.spec.missing is not None and self.fill is None:
            raise ScenarioError("this parameter has no default. Give `missing` a number.")

    def array(self) -> Array:
        cells = self.cells
        how = self.spec.gaps if self.timed else "error"
        self._place_in_time()
        series = self._series()
        count = prod(self.shape)
        size = Limit.ENTRIES.enforce(len(self.known) * count)

        # The cells that have a slot, and the slots that have a cell or even a value.
        placed = np.flatnonzero((series >= 0) & (self.when >= 0))
        slots = self.when[placed] * count + series[placed]
        listed = np.zeros(size, bool)
        listed[slots] = True
        present = np.zeros(size, bool)
        present[slots[self.written[placed]]] = True
        mentioned = listed.reshape(-1, count).sum(axis=0) > 0
        expected = mentioned | ~mentioned.any()  # the series that need a value in every period

        # Only the cells that the run depends on must be sound.
        anchors = present if self.fill is None else listed
        needed = gaps.needed(anchors.reshape(-1, count), self.run, how).ravel()
        is_used = needed[slots] & self.written[placed]
        used = placed[is_used]
        self._refuse_other_dimensions(used)
        lacking = ~present.reshape(-1, count)[self.run] & expected
        self._report_unplaced(np.flatnonzero((series >= 0) & self.unplaced & self.numeric), lacking)
        for k in used[np.isnan(cells.values[used])][:SHOWN].tolist():
            self.faults.append(f"{cells.place(k)}: {why_unread(cells.unread[k])}")
        self._refuse()
        if cells.check_series:
            cells.check_series(used, slots[is_used])

        grid = entries(cells, used, slots[is_used], size, self.parameter.range)
        if self.fill is not None:
            grid[listed & ~present] = self.fill
        elif how == "error":
            self._report_empty(placed[~present[slots]])
        grid = gaps.filled(grid.reshape(-1, count), self.known, how)[self.run]
        if self.timed and not self.faults:
            self._report_gaps(np.isnan(grid) & expected)
        if self.fill is not None:
            grid[:, ~mentioned] = self.fill
        self._report_absent_names(mentioned.reshape(self.shape))
        if not (self.faults or placed.size):
            self.faults.append(f"{cells.origin} has no value for this scenario. Check its labels.")
        self._refuse()
        return grid.reshape(-1, *self.shape)

    def _refuse(self) -> None:
        if self.faults:
            raise ScenarioError(*self.faults)

    def _place_in_time(self) -> None:
        cells = self.cells
        if not self.timed:
            size = cells.values.size
            self.known = np.zeros(1)
            self.run = np.zeros(1, np.intp)
            self.when = np.zeros(size, np.intp)
            self.unplaced = np.zeros(size, bool)
            self.inside = np.ones(size, bool)
            return
        column = Coded(*cells.labels["time"])
        if cells.placed is None:
            names = [codes for dim, (_, codes) in cells.labels.items() if dim != "time"]
            column, cells.placed = periods.locate(column, names, self.time, None, cells.origin)
            cells.labels["time"] = column
        unplaced = np.isin(cells.placed.fit, periods.UNPLACED)
        at = np.where(unplaced, np.nan, cells.placed.position)
        own = self.time.stamps if self.time.unit else np.arange(len(self.time), dtype=float)
        self.known = own if self.spec.gaps == "error" else np.union1d(own, at[~unplaced])
        self.run = np.searchsorted(self.known, own)
        found = np.searchsorted(self.known, at).clip(max=len(self.known) - 1)
        self.when = np.where(self.known[found] == at, found, -1)[column.codes]
        self.unplaced = unplaced[column.codes]
        self.inside = ~np.isin(cells.placed.fit, periods.OUTSIDE)[column.codes]

    def _series(self) -> Indices:
        """Each cell's series; -1 if one of its names is not the scenario's."""
        series = np.zeros(self.cells.values.size, np.intp)
        is_known = np.ones(series.size, bool)
        for axis in self.axes:
            if axis.dim in self.cells.labels:
                positions = self._positions(axis)
                series = series * len(axis) + positions
                is_known &= positions >= 0
                self._report_unknown_names(axis, self.numeric & (positions < 0))
        return np.where(is_known, series, -1)

    def _positions(self, axis: Axis) -> Indices:
        labels, codes = self.cells.labels[axis.dim]
        found = [-1 if (k := axis.find(label)) is None else k for label in labels]
        self.strangers[axis.dim] = [str(n) for n, k in zip(labels, found, strict=True) if k < 0]
        return np.array(found, np.intp)[codes]

    def _firsts(self, dim: str, chosen: Indices) -> list[tuple[str, int]]:
        """Each label that the chosen cells have, with the first of its cells."""
        labels, codes = self.cells.labels[dim]
        firsts = chosen[np.sort(np.unique(codes[chosen], return_index=True)[1])].tolist()
        return [(str(labels[codes[k]]), k) for k in firsts]

    def _report_unknown_names(self, axis: Axis, unknown: Mask) -> None:
        place = self.cells.place
        strict = self.spec.others == "error"
        found = self._firsts(axis.dim, np.flatnonzero(unknown & self.inside))
        if strict and self.spec.gaps != "error":  # a misspelt name's row could have been an anchor
            earlier = self._firsts(axis.dim, np.flatnonzero(unknown & ~self.inside))[:100]
            found += [
                (n, k) for n, k in earlier if get_close_matches(n, axis.labels[:2000], 1, 0.8)
            ]
        for name, k in list(dict(found).items())[: SHOWN if strict else None]:
            if not name:
                complaint = f"{place(k)} names no {axis.dim}. Fill it in, or add `skip: ['']`."
                if strict:
                    self.faults.append(complaint)
                else:
                    notices.say(f"{complaint} Such rows were left out.")
            elif strict:
                self.faults.append(
                    f"{place(k)}: {axis.unknown(name)} Give its right name in `rename`, "
                    "or skip such rows with `others: ignore`."
                )

    def _refuse_other_dimensions(self, used: Indices) -> None:
        for dim in self.cells.labels.keys() - {"time", *self.parameter.own_dims}:
            found = self._firsts(dim, used)
            if len(found) > 1:
                remedy = "Remove that dimension."
                if heading := self.cells.headings.get(dim):
                    remedy = (
                        f"Choose one, as in `where: {{{quoted(heading)}: {quoted(found[0][0])}}}`."
                    )
                raise ScenarioError(
                    f"{self.cells.origin} varies by {dim}, but this parameter cannot. {remedy}"
                )

    def _report_empty(self, empty: Indices) -> None:
        remedy = ", `gaps: hold` or `gaps: interpolate`" if self.timed else " or `missing: default`"
        for k in empty[:SHOWN]:
            self.faults.append(
                f"{self.cells.place(k)}: no value. Fill it in, or say what that means with "
                f"`missing: 0`{remedy}."
            )

    def _report_unplaced(self, chosen: Indices, lacking: Mask) -> None:
        """Numbers whose label is no period: a fault where they could fill a gap, else a warning."""
        if not chosen.size:
            return
        cells = self.cells
        spec = self.spec
        assert cells.placed
        time_runs_down = "time" in cells.headings or not spec.table
        strict = time_runs_down and spec.others == "error"
        holes = lacking.sum(axis=1) > 0
        for label, k in self._firsts("time", chosen)[:100]:
            code = cells.labels["time"][1][k]
            first = cells.placed.first[code]
            last = cells.placed.last[code]
            has_digits = any(map(str.isdigit, label))
            could_fill = has_digits and (holes[first : last + 1] if first >= 0 else holes).any()
            is_outside = periods.seems_outside(label, self.time)
            if is_outside:
                is_harmless = not could_fill or spec.gaps == "error"
            else:
                is_other_data = not has_digits and (is_total(label) or not time_runs_down)
                is_harmless = is_other_data and not (strict or holes.any())
            if is_harmless or not (strict or self.time.unit or holes.any()):
                continue
            message = f"{cells.place(k)}: {self._why_unplaced(label, cells.placed.fit[code])}"
            if not strict and (is_outside or not could_fill):
                notices.say(f"{message} It was not used.")
            elif len(self.faults) < SHOWN:
                self.faults.append(message)

    def _why_unplaced(self, label: str, fit: Fit) -> str:
        time = self.time
        if fit == Fit.SKIPPED:
            why = f"the clocks of {time.zone} skip '{label}'. Check `time.zone`."
        elif not time.unit:
            why = time.unknown(label)
        else:
            why = f"'{label}' names no single period. The scenario's are like {time.labels[0]}."
        if not self.spec.table:
            return why
        return f"{why} Say which it is in `rename`, or leave it out with `skip: [{quoted(label)}]`."

    def _report_gaps(self, holes: Mask) -> None:
        for series in np.flatnonzero(holes.any(axis=0))[:SHOWN]:
            when = np.flatnonzero(holes[:, series])
            entry = zip(self.axes, np.unravel_index(series, self.shape or [1]), strict=False)
            names = [axis.labels[k] for axis, k in entry if axis.dim in self.cells.labels]
            more = f" and {when.size - 1:,} more periods" if when.size > 1 else ""
            whose = f" for {', '.join(names)}" if names else ""
            self.faults.append(
                f"{self.cells.origin} has a gap{whose} in {self.time.labels[when[0]]}{more}. "
                f"{gaps.REMEDIES[self.spec.gaps]}"
            )

    def _report_absent_names(self, mentioned: Mask) -> None:
        """A name that the table spells another way would otherwise take a default unseen."""
        for k, axis in enumerate(self.axes):
            lacking = np.moveaxis(mentioned, k, 0).reshape(mentioned.shape[k], -1).sum(axis=1) == 0
            if axis.dim not in self.cells.labels or not lacking.any():
                continue
            names = [axis.labels[j] for j in np.flatnonzero(lacking).tolist()]
            strangers = [label for label in self.strangers[axis.dim] if label]
            given = {axis.find(label) for label in self.cells.labels[axis.dim][0]}
            unseen = [name for name in names if axis.find(name) not in given]
            near = {label: name for name in unseen[:8] if (label := _nearest(name, strangers))}
            pairs = ", ".join(f"{quoted(label)}: {quoted(name)}" for label, name in near.items())
            hint = f" If its nearest labels are meant, add `rename: {{{pairs}}}`." if near else ""
            if not near and len(unseen) == len(axis) and strangers:
                hint = (
                    f" Its {axis.dim} column has only other names ({listing(strangers, 3)}): use "
                    "those in the scenario, `rename` them, or keep one with `where`."
                )
            complaint = f"{self.cells.origin} has no row for {listing(names)}"
            if self.timed:
                complaint += " in the run"
            if self.fill is None and self.spec.others == "ignore":
                self.faults.append(f"{complaint}. Add one, or set `missing`.{hint}")
            elif self.fill is not None and strangers:
                notices.say(f"{complaint}, so `missing` gives {self.fill:g}.{hint}")
            elif self.fill is None and (near or unseen != names):
                notices.say(f"{complaint}, so the default holds, or any overridden value.{hint}")


def _nearest(name: str, labels: list[str]) -> str | None:
    """The label most like a name: one that starts with it, has its initials, or is spelt alike."""

    def initials(text: str) -> str:
        return "".join(filter(str.isupper, text))

    for label in labels:
        short, long = sorted((name, label), key=len)
        abbreviated = len(short) > 1 and short.replace(".", "") == initials(long)
        if abbreviated or (len(short) > 3 and long.casefold().startswith(short.casefold())):
            return label
    return next(iter(get_close_matches(name, labels[:5000], 1, 0.65)), None)
