"""What the command prints when it is done."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from evosim.errors import counted
from evosim.trajectory.writer import FileStore

MOST_ROWS = 8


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


def print_run(store: FileStore) -> None:
    scenario, tally, last = store.run.scenario, store.tally, store.last
    names, labels = scenario.names, scenario.time.labels
    sizes = (counted(len(names.firm), "firm"), counted(len(names.commodity), "commodity"))
    print(f"{scenario.name}: {', '.join(sizes)}, {counted(store.periods, 'period')}\n")
    if tally.first is not None and last is not None:
        ends = {labels[store.periods - tally.periods]: tally.first, labels[-1]: last}
        columns = {f"output, {label}": end.production.sum(axis=0) for label, end in ends.items()}
        columns |= {f"price, {label}": end.price for label, end in ends.items()}
        rows = (
            [name, *(f"{column[j]:.6g}" for column in columns.values())]
            for j, name in enumerate(names.commodity[:MOST_ROWS])
        )
        print_table(["commodity", *columns], rows)
        if len(names.commodity) > MOST_ROWS:
            print(f" and {len(names.commodity) - MOST_ROWS:,} more")
        print(
            f"\n{tally.iterations / tally.periods:.1f} iterations a period; "
            f"largest residual {tally.residual:.1e}."
        )
    if tally.flagged:
        print(f"No Nash equilibrium in {counted(tally.flagged, 'period')}: see `nash_gap`.")
    print(f"Trajectory: {store.path}")
