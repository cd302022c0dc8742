"""What the command prints when it is done."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice, product
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from evosim.errors import EquilibriumError, counted
from evosim.jit import interpreted
from evosim.market.catalogue import RESULTS, STOCKS
from evosim.market.model import Equilibrium
from evosim.scenario import units
from evosim.scenario.description import abridged
from evosim.scenario.model import Scenario
from evosim.simulation.loop import evolve, is_tiny
from evosim.sweeps.folder import SweepFolder
from evosim.trajectory.units import Labels, single
from evosim.trajectory.writer import FileStore
from evosim.vi.problem import Array

MOST_ROWS = 8
MOST_FAILURES = 20
# The titles of stocks, and of what is left of one. Any other stock is shown under its own name.
_STOCK_TITLES = {
    "storage_level": "in storage",
    "reserves_left": "reserves left",
    "added_capacity": "added capacity",
    "link_added_capacity": "added capacity",
}
_SHOWN_OTHERWISE = ("shared_bank", "cumulative_production")  # with the caps, and as what is left
Columns = Mapping[str, tuple[str, Array]]  # by title: the kind of unit, and a value for each row


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = True
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, column in enumerate(columns):
        table.add_column(
            column, justify="right" if numeric and position else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


def finish_run(store: FileStore) -> None:
    """Solve what the file lacks, and print the summary."""
    try:
        with interpreted() if is_tiny(store.run) else nullcontext():
            evolve(store, progress=True)
    except EquilibriumError as error:
        kept = f"What came before, {counted(store.periods, 'period')}, is in {store.path}."
        raise EquilibriumError(f"{error}\n{kept}" if store.periods else str(error)) from None
    _print_run(store)


def print_sweep(folder: SweepFolder, failures: Mapping[int, str]) -> int:
    """Return the exit code."""
    study = folder.study
    over = f" over {', '.join(study.keys)}" if study.keys else ""
    complete = len(study.rows) - len(failures)
    print(
        f"{counted(len(study.rows), 'run')}{over}: {complete:,} complete, {len(failures):,} failed."
    )
    for index, cause in islice(failures.items(), MOST_FAILURES):
        own = study.settings(index) | {key: names[index] for key, names in study.names.items()}
        settings = " ".join(f"{key}={abridged(value)}" for key, value in own.items())
        print(f"- run {index} ({settings}): {cause}")
    if len(failures) > MOST_FAILURES:
        print("The other causes are in the Dataset's `cause`.")
    print(f"Sweep: {folder.path}")
    return 1 if failures else 0


def _rounded(value: float) -> str:
    """To four digits, or to a whole number where that has more."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def _print_columns(
    noun: str, names: Sequence[str], columns: Columns, labels: Labels, goods: Sequence[str] = ()
) -> None:
    """`goods` are the commodities of the rows, if the rows are not named after theirs."""
    if not names:
        return
    titles = [noun]
    cells = [list(names[:MOST_ROWS])]
    for title, (kind, values) in columns.items():
        common_unit = single(labels, kind)
        titles.append(f"{title}\n{common_unit}".strip())
        column = []
        for row, name in enumerate((goods or names)[:MOST_ROWS]):
            own_unit = "" if common_unit else single(labels, kind, [name])
            column.append(f"{_rounded(values[row])} {own_unit}".strip())
        cells.append(column)
    print()
    print_table(titles, zip(*cells, strict=True))
    if len(names) > MOST_ROWS:
        print(f" and {len(names) - MOST_ROWS:,} more")


def _print_stocks(scenario: Scenario, last: Equilibrium, in_units: Labels) -> None:
    """Totals at the end of the run, by commodity if a stock has any. Infinite ones do not count."""
    period = scenario.time.labels[-1]
    by_dim: dict[str, dict[str, tuple[str, Array]]] = {"commodity": {}}
    for name in dict.fromkeys([*_STOCK_TITLES, *STOCKS]):
        values = np.asarray(last.get(name))
        if name in _SHOWN_OTHERWISE or not values.size:
            continue
        dims = scenario.present(RESULTS[name].dims)
        values = values.reshape(scenario.shape(dims))
        kept = "commodity" if "commodity" in dims else "".join(dims[-1:])
        summed = tuple(axis for axis, dim in enumerate(dims) if dim != kept)
        totals = np.atleast_1d(values.sum(axis=summed, where=np.isfinite(values)))
        title = _STOCK_TITLES.get(name, name.replace("_", " "))
        by_dim.setdefault(kept, {})[f"{title}, {period}"] = RESULTS[name].unit, totals
    for dim, columns in by_dim.items():
        if columns:
            _print_columns(dim, scenario.axes[dim].labels if dim else ["all"], columns, in_units)


def _print_ends(scenario: Scenario, ends: Mapping[Any, Equilibrium], in_units: Labels) -> None:
    """The markets and the caps in the first and last periods solved, which are `ends`."""
    names = scenario.names

    def at_ends(title: str, kind: str, of: Callable[[Equilibrium], Array]) -> dict[str, Any]:
        return {f"{title}, {label}": (kind, of(end).ravel()) for label, end in ends.items()}

    outputs = at_ends("output", "quantity", lambda end: end.production.sum(axis=0))
    prices = at_ends("price", "price", lambda end: end.price)
    if names.region:
        _print_columns("commodity", names.commodity, outputs, in_units)
        markets = list(product(names.region, names.commodity))
        several = len(names.commodity) > 1
        places = [f"{region}, {good}" if several else region for region, good in markets]
        sold = at_ends("sales", "quantity", lambda end: end.get("sales").sum(axis=0))
        _print_columns("region", places, sold | prices, in_units, [good for _, good in markets])
    else:
        _print_columns("commodity", names.commodity, outputs | prices, in_units)

    if names.cap:
        caps = at_ends("use", "cap", lambda end: end.get("shared_usage"))
        caps |= at_ends("price", "cap_price", lambda end: end.shared_price)
        period = scenario.time.labels[-1]
        bank = ends[period].get("shared_bank")
        if bank.size:
            caps[f"bank, {period}"] = "cap_stock", bank
        _print_columns("cap", names.cap, caps, in_units)


def _print_run(store: FileStore) -> None:
    scenario = store.run.scenario
    tally = store.tally
    firms = counted(len(scenario.names.firm), "firm")
    commodities = counted(len(scenario.names.commodity), "commodity")
    print(f"{scenario.name}: {firms}, {commodities}, {counted(store.periods, 'period')}")
    if tally.first is not None and store.last is not None:
        labels = scenario.time.labels
        ends = {labels[store.periods - tally.periods]: tally.first, labels[-1]: store.last}
        in_units = units.labels(scenario)
        _print_ends(scenario, ends, in_units)
        _print_stocks(scenario, store.last, in_units)
        print(
            f"\n{tally.iterations / tally.periods:.1f} iterations a period; "
            f"largest residual {tally.residual:.1e}."
        )
    if tally.flagged:
        print(f"No Nash equilibrium in {counted(tally.flagged, 'period')}: see `nash_gap`.")
    print(f"Trajectory: {store.path}")
