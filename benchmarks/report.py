"""Prints measurements as Markdown tables, and remembers which targets were missed."""

import sys
from collections.abc import Iterable, Sequence

missed: list[str] = []


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(
    name: str, value: float, *, least: float | None = None, most: float | None = None
) -> str:
    """A figure with its target, if it has one. A miss is remembered under `name`."""
    figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    if least is not None:
        met = value >= least
        target = f"≥ {least:g}"
    elif most is not None:
        met = value <= most
        target = f"≤ {most:g}"
    else:
        return figure
    if met:
        return f"{figure} ({target})"
    missed.append(name)
    return f"{figure} (MISSES {target})"


def finish() -> None:
    """End the program, as a failure if a target was missed."""
    sys.exit(f"\nMissed: {'; '.join(missed)}" if missed else 0)
