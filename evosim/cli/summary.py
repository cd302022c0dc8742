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
from evosim.market.model import Equilibrium, Names
from evosim.scenario import units
from evosim.scenario.description import abridged
from evosim.simulation.loop import evolve, is_tiny
from evosim.sweeps.folder import SweepFolder
from evosim.trajectory.units import Labels, single
from evosim.trajectory.writer import FileStore
from evosim.vi.problem import Array

MOST_ROWS = 8
MOST_FAILURES = 20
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
    if names:
        titles = [noun]
        cells = [list(names[:MOST_ROWS])]
        for title, (kind, values) in columns.items():
            common = single(labels, kind)
            own = [
                "" if common else single(labels, kind, [n]) for n in (goods or names)[:MOST_ROWS]
            ]
            titles.append(f"{title}\n{common}".strip())
            cells.append([f"{_rounded(values[k])} {unit}".strip() for k, unit in enumerate(own)])
        print()
        print_table(titles, zip(*cells, strict=True))
    if len(names) > MOST_ROWS:
        print(f" and {len(names) - MOST_ROWS:,} more")


def _print_stocks(names: Names, label: object, last: Equilibrium, in_units: Labels) -> None:
    """Totals over the firms, at the end of the run. Unlimited reserves do not count."""
    by_firm = {
        "in storage": ("stock", last.get("storage_level")),
        "reserves left": ("stock", last.get("reserves_left")),
        "added capacity": ("quantity", last.get("added_capacity")),
    }
    totals = {
        f"{title}, {label}": (kind, values.sum(axis=0, where=np.isfinite(values)))
        for title, (kind, values) in by_firm.items()
        if values.size
    }
    _print_columns("commodity", names.commodity if totals else (), totals, in_units)
    if last.get("link_added_capacity").size:
        added = {f"added capacity, {label}": ("load", last.get("link_added_capacity"))}
        _print_columns("link", names.link, added, in_units)


def _print_run(store: FileStore) -> None:
    scenario = store.run.scenario
    tally = store.tally
    last = store.last
    names = scenario.names
    labels = scenario.time.labels
    sizes = (counted(len(names.firm), "firm"), counted(len(names.commodity), "commodity"))
    print(f"{scenario.name}: {', '.join(sizes)}, {counted(store.periods, 'period')}")
    if tally.first is not None and last is not None:
        ends = {labels[store.periods - tally.periods]: tally.first, labels[-1]: last}
        in_units = units.labels(scenario)

        def both(title: str, kind: str, of: Callable[[Equilibrium], Array]) -> dict[str, Any]:
            return {f"{title}, {label}": (kind, of(end).ravel()) for label, end in ends.items()}

        outputs = both("output", "quantity", lambda end: end.production.sum(axis=0))
        prices = both("price", "price", lambda end: end.price)
        _print_columns(
            "commodity", names.commodity, outputs | ({} if names.region else prices), in_units
        )
        markets = list(product(names.region, names.commodity))
        places = [", ".join(market[: 1 + (len(names.commodity) > 1)]) for market in markets]
        sold = both("sales", "quantity", lambda end: end.get("sales").sum(axis=0))
        _print_columns("region", places, sold | prices, in_units, [good for _, good in markets])
        caps = both("use", "cap", lambda end: end.get("shared_usage"))
        caps |= both("price", "cap_price", lambda end: end.shared_price)
        if last.get("shared_bank").size:
            caps[f"bank, {labels[-1]}"] = "cap_stock", last.get("shared_bank")
        _print_columns("cap", names.cap, caps, in_units)
        _print_stocks(names, labels[-1], last, in_units)
        print(
            f"\n{tally.iterations / tally.periods:.1f} iterations a period; "
            f"largest residual {tally.residual:.1e}."
        )
    if tally.flagged:
        print(f"No Nash equilibrium in {counted(tally.flagged, 'period')}: see `nash_gap`.")
    print(f"Trajectory: {store.path}")
