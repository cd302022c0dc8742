"""What the command prints when it is done."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from evosim.errors import EquilibriumError, counted
from evosim.market.model import Equilibrium, Names
from evosim.scenario.configuration import abridged
from evosim.simulation.loop import evolve
from evosim.sweeps.folder import SweepFolder
from evosim.trajectory.writer import FileStore
from evosim.vi.problem import Array

MOST_ROWS = 8
MOST_FAILURES = 20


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
        settings = " ".join(
            f"{key}={abridged(value)}" for key, value in study.settings(index).items()
        )
        print(f"- run {index} ({settings}): {cause}")
    if len(failures) > MOST_FAILURES:
        print("The other causes are in the Dataset's `cause`.")
    print(f"Sweep: {folder.path}")
    return 1 if failures else 0


def _print_columns(noun: str, names: Sequence[str], columns: Mapping[str, Array]) -> None:
    if names:
        rows = (
            [name, *(f"{column[k]:.6g}" for column in columns.values())]
            for k, name in enumerate(names[:MOST_ROWS])
        )
        print()
        print_table([noun, *columns], rows)
    if len(names) > MOST_ROWS:
        print(f" and {len(names) - MOST_ROWS:,} more")


def _print_stocks(names: Names, label: object, last: Equilibrium) -> None:
    """Totals over the firms, at the end of the run. Unlimited reserves do not count."""
    by_firm = {
        "in storage": last.storage_level,
        "reserves left": last.reserves_left,
        "added capacity": last.added_capacity,
    }
    totals = {
        f"{title}, {label}": values.sum(axis=0, where=np.isfinite(values))
        for title, values in by_firm.items()
        if values.size
    }
    _print_columns("commodity", names.commodity if totals else (), totals)
    if last.link_added_capacity.size:
        _print_columns("link", names.link, {f"added capacity, {label}": last.link_added_capacity})


def _print_run(store: FileStore) -> None:
    scenario, tally, last = store.run.scenario, store.tally, store.last
    names, labels = scenario.names, scenario.time.labels
    sizes = (counted(len(names.firm), "firm"), counted(len(names.commodity), "commodity"))
    print(f"{scenario.name}: {', '.join(sizes)}, {counted(store.periods, 'period')}")
    if tally.first is not None and last is not None:
        ends = {labels[store.periods - tally.periods]: tally.first, labels[-1]: last}
        outputs = {f"output, {label}": end.production.sum(axis=0) for label, end in ends.items()}
        prices = {f"price, {label}": end.price.ravel() for label, end in ends.items()}
        _print_columns("commodity", names.commodity, outputs | ({} if names.region else prices))
        markets = list(product(names.region, names.commodity))
        places = [", ".join(market[: 1 + (len(names.commodity) > 1)]) for market in markets]
        sold = {f"sales, {label}": end.sales.sum(axis=0).ravel() for label, end in ends.items()}
        _print_columns("region", places, sold | prices)
        caps = {f"use, {label}": end.shared_usage for label, end in ends.items()}
        caps |= {f"price, {label}": end.shared_price for label, end in ends.items()}
        if last.shared_bank.size:
            caps[f"bank, {labels[-1]}"] = last.shared_bank
        _print_columns("cap", names.cap, caps)
        _print_stocks(names, labels[-1], last)
        print(
            f"\n{tally.iterations / tally.periods:.1f} iterations a period; "
            f"largest residual {tally.residual:.1e}."
        )
    if tally.flagged:
        print(f"No Nash equilibrium in {counted(tally.flagged, 'period')}: see `nash_gap`.")
    print(f"Trajectory: {store.path}")
