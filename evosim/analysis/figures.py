"""Charts drawn with matplotlib."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from evosim.analysis.charts.model import INK, Axis, Chart, Panel, Series

WIDTH = 10.0  # inches, as are the heights
ROW_HEIGHT = 2.7
LONE_HEIGHT = 3.7
LINES: dict[str, dict[str, Any]] = {
    "line": {},
    "limit": {"linestyle": ":"},
    "steps": {"drawstyle": "steps-post"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 3.5},
}


def text(label: Any, width: int = 28) -> str:
    """A user's name as plain text, which matplotlib will not read as maths."""
    shown = " ".join(str(label).split())
    return (shown if len(shown) <= width else shown[: width - 1] + "…").replace("$", r"\$")


def on_figure(figure: Figure, charts: Sequence[Chart]) -> Figure:
    """A row for each chart."""
    figure.set_layout_engine("constrained")
    figure.set_size_inches(WIDTH, max(LONE_HEIGHT, ROW_HEIGHT * len(charts) + 0.3))
    rows = figure.subfigures(len(charts), 1, squeeze=False)[:, 0]
    for row, chart in zip(rows, charts, strict=True):
        heading = textwrap.fill(text(chart.heading, 300), 100)
        row.suptitle(heading, x=0.01, ha="left", fontweight="bold", fontsize=11)
        cells = row.subplots(1, len(chart.panels), squeeze=False)[0]
        entries = _panels(cells, chart)
        if entries:
            row.legend(entries.values(), entries, loc="outside right center", frameon=False)
    return figure


def on_axes(given: Any, charts: Sequence[Chart]) -> Figure:
    """One axes for each panel. If they are too few for all markets, the title says so."""
    cells = list(np.ravel(given))
    if len(charts) == 1 and charts[0].sizes:
        charts = [replace(charts[0], panels=charts[0].panels[: max(1, len(cells))])]
    if len(cells) != (needed := sum(len(chart.panels) for chart in charts)):
        raise ValueError(f"This plot has {needed} panels, and `ax` has room for {len(cells)}.")
    for chart in charts:
        own = cells[: len(chart.panels)]
        cells = cells[len(chart.panels) :]
        entries = _panels(own, chart)
        if entries:
            place: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
            own[-1].legend(entries.values(), entries, frameon=False, **place)
        titles = text(chart.heading, 90), own[0].get_title()
        own[0].set_title("\n".join(filter(None, titles)), fontsize=10)
    figure = own[0].figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def _panels(cells: Sequence[Axes] | np.ndarray, chart: Chart) -> dict[str, Any]:
    """Returns the legend's entries."""
    artists: dict[str, Any] = {}
    for axes, panel in zip(cells, chart.panels, strict=True):
        for series in panel.series:
            artist = _series(axes, series)
            if series.name and series.style != "heat":
                artists.setdefault(series.name, artist)
        _frame(axes, panel, crowded=len(cells) > 1)
    entries: dict[str, Any] = {}
    for name, artist in artists.items():  # two names may be cut short alike
        namesakes = sum(each.rstrip() == text(name) for each in entries)
        entries[text(name) + " " * namesakes] = artist  # the spaces keep them apart
    return entries


def _numbers(values: Any) -> np.ndarray:
    """Dates, and spans of time, in matplotlib's days."""
    values = np.asarray(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    return dates.date2num(values) if values.dtype.kind == "M" else values


def _series(axes: Axes, series: Series) -> Any:
    x = _numbers(series.x)
    y = series.y
    look: dict[str, Any] = {"color": series.colour, "alpha": series.opacity}
    base = np.zeros(len(x)) if series.base is None else series.base
    match series.style:
        case "band" | "area":
            return axes.fill_between(x, base, base + y, lw=0, **look)
        case "crowd" if len(x) == 1:
            return axes.scatter(np.repeat(x, len(y)), y, s=6, **look)
        case "crowd":
            rows = [np.column_stack([x, row]) for row in y]
            drawn: Any = LineCollection(rows, lw=0.6, zorder=1, rasterized=y.size > 5000, **look)
        case "blocks":
            half = _numbers(series.width) / 2
            left = x - half
            right = x + half
            corners = np.array([[left, left, right, right], [base, base + y, base + y, base]]).T
            drawn = PolyCollection(list(corners), **look)
            drawn.set(edgecolor="white", linewidth=0.3 * (len(x) < 200))
            drawn.sticky_edges.y.append(0)
        case "bars":
            return _bars(axes, series)
        case "heat":
            return _heat(axes, x, series)
        case _:
            few: Any = {"marker": "_" if series.style == "limit" else "o"} if series.lone else {}
            return axes.plot(x, y, lw=1.6, **look, **few | LINES[series.style])[0]
    axes.add_collection(drawn)
    axes.autoscale_view()
    return drawn


def _bars(axes: Axes, series: Series) -> Any:
    drawn = axes.barh(series.y, series.x, 0.7, color=series.colour)
    low, high = series.interval or (series.x, series.x)
    if series.interval:
        axes.hlines(series.y, low, high, INK, lw=1.2)
    for note, end, row in zip(series.notes, high.clip(min=0), series.y, strict=True):
        axes.annotate(text(note), (end, row), (4, 0), textcoords="offset points", va="center")
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_xlim(series.reach())
    return drawn


def _heat(axes: Axes, x: np.ndarray, series: Series) -> Any:
    middles = (x[1:] + x[:-1]) / 2 if len(x) > 1 else x + 0.5
    ends = [2 * x[0] - middles[0]], [2 * x[-1] - middles[-1] + (len(x) == 1)]
    edges = np.concatenate([ends[0], middles[: len(x) - 1], ends[1]])
    colours: Any = {"cmap": "Blues", "clim": series.span} if series.span else {}
    rows = np.arange(len(series.y) + 1) - 0.5
    mesh = axes.pcolormesh(edges, rows, np.asarray(series.z), rasterized=True, **colours)
    axes.figure.colorbar(mesh, ax=axes, label=text(series.name))
    return mesh


def _frame(axes: Axes, panel: Panel, crowded: bool) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("\n".join(map(text, panel.place.values() or [panel.title])), fontsize=10)
    axes.set(xlabel=text(panel.x.title, 60), ylabel=text(panel.y.title, 40))
    _ticks(axes.xaxis, panel.x, 4 if crowded else 8)
    _ticks(axes.yaxis, panel.y, 14)
    if panel.y.names:
        axes.invert_yaxis()
    else:
        axes.grid(axis="y", color="#e8e8e8", lw=0.6)
        axes.set_axisbelow(True)
    if panel.y.log:
        axes.set_yscale("log")
    if len(panel.x.names) == 1:
        axes.set_xlim(-0.5, 0.5)
    for at, name in panel.marks:
        x = float(_numbers(at))
        axes.vlines(x, 0, 1, "#555", "--", lw=0.8, zorder=3, transform=axes.get_xaxis_transform())
        place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
        axes.annotate(
            text(name),
            (x, 1),
            (-2, 0),
            **place,
            rotation=90,
            ha="right",
            va="top",
            size=8,
            bbox=box,
        ).set_in_layout(False)


def _ticks(axis: Any, scale: Axis, most: int) -> None:
    if scale.names:
        long = axis.axis_name == "x" and max(map(len, scale.names)) > 10
        every = -(-len(scale.names) // (most // 2 if long else most))
        width = 30 if axis.axis_name == "y" else 21
        labels = [text(name, width) for name in scale.names[::every]]
        axis.set_ticks(range(0, len(scale.names), every), labels)
    elif scale.dates:
        locator = dates.AutoDateLocator(scale.zone, minticks=2, maxticks=most + 2)
        axis.set(major_locator=locator)
        axis.set(major_formatter=dates.ConciseDateFormatter(locator, scale.zone))
    elif scale.whole:
        steps = [1, 2, 4, 5, 10]
        axis.set_major_locator(ticker.MaxNLocator(min(most, 8), integer=True, steps=steps))
        axis.set_major_formatter("{x:.0f}")
