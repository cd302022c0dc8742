"""Prints measurements as Markdown tables, and remembers which targets were missed."""

from collections.abc import Iterable, Sequence

missed: list[str] = []


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(
    name: str, value: float, *, least: float | None = None, most: float | None = None
) -> str:
    """A figure with its target."""
    met = (least is None or value >= least) and (most is None or value <= most)
    if not met:
        missed.append(name)
    figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    target = f"≥ {least:g}" if least is not None else f"≤ {most:g}"
    return f"{figure} ({'' if met else 'MISSES '}{target})"
