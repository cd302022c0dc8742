"""The pieces that plots are made of. Each stays readable with 3 firms or 1,000."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from evosim.analysis import periods
from evosim.analysis.measures import run_dims

MOST_NAMED = 8
MOST_DRAWN = 300  # grey lines; more would add time and no information
GREY = "#b0b0b0"
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c564b", "#222222")


def text(label: Any, width: int = 28) -> str:
    """A user's name as plain text, which matplotlib will not read as maths."""
    shown = f"{label:.4g}" if isinstance(label, float) else " ".join(str(label).split())
    return (shown if len(shown) <= width else shown[: width - 1] + "…").replace("$", r"\$")


def time_axis(axes: Axes, time: xr.DataArray) -> np.ndarray:
    """Set up the horizontal axis, and return each period's position on it."""
    axes.spines[["top", "right"]].set_visible(False)
    if time.size == 1:  # matplotlib would span two centuries
        axes.set_xticks([0], [text(periods.shown(time.values, time).astype(str)[0])])
        axes.set_xlim(-0.5, 0.5)
        return np.zeros(1)
    if time.dtype.kind == "M":
        zone = periods.zone_of(time)
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=6)
        formatter = dates.ConciseDateFormatter(locator, zone)
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
        return dates.date2num(time.values)
    numeric = time.dtype.kind == "i"
    ticks = ticker.MaxNLocator(
        5 if numeric else 4, integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1
    )
    axes.xaxis.set_major_locator(ticks)
    if numeric:
        axes.xaxis.set_major_formatter("{x:.0f}")
        return time.values
    labels = dict(enumerate(time.values))
    axes.xaxis.set_major_formatter(lambda x, _: text(labels.get(round(x), ""), 12))
    return np.arange(time.size)


def largest(values: xr.DataArray, dim: str) -> list[int]:
    """The positions along `dim` that get a name and a colour, in their own order."""
    sizes = abs(values).sum([d for d in values.dims if d != dim]).values
    return sorted(np.argsort(-sizes, kind="stable")[:MOST_NAMED].tolist())


def lines(axes: Axes, values: xr.DataArray, dim: str, named: Sequence[int]) -> dict[str, Any]:
    """One line for each label of `dim`, grey unless `named`. Returns the legend's entries."""
    x, rows = time_axis(axes, values.time), values.transpose(dim, "time").values
    entries, rest = dict[str, Any](), np.delete(rows, named, axis=0)
    for colour, k in zip(COLOURS, named, strict=False):
        known = ~np.isnan(rows[k])
        style: Any = {"color": colour, "lw": 1.5, "marker": "o" if known.sum() < 3 else ""}
        label = text(values[dim].values[k])
        label += " " * sum(name.rstrip() == label for name in entries)  # cut short alike
        shown = known | (dim != "run")  # only a run skips the periods that it lacks
        if known.any():
            (entries[label],) = axes.plot(x[shown], rows[k][shown], **style)
    if len(rest):
        ranked = np.argsort(np.nan_to_num(rest).mean(axis=1))  # so that a sample keeps the extremes
        drawn = rest[ranked[np.linspace(0, len(rest) - 1, min(len(rest), MOST_DRAWN), dtype=int)]]
        others: Any = LineCollection(
            [np.column_stack([x, row]) for row in drawn], colors=GREY, lw=0.6, alpha=0.6, zorder=1
        )
        if len(x) == 1:
            others = axes.scatter(np.repeat(x, len(drawn)), drawn, s=6, color=GREY)
        else:
            axes.add_collection(others)
        others.set_rasterized(drawn.size > 5000)
        axes.autoscale_view()
        sample = f"{len(drawn)} of " if len(drawn) < len(rest) else ""
        entries[f"{sample}{len(rest):,} others"] = others
    return entries


def fan(axes: Axes, values: xr.DataArray) -> dict[str, Any]:
    """The median over runs, inside bands that hold half and nine tenths of them."""
    values = values.dropna("time", how="all")
    x, entries = time_axis(axes, values.time), dict[str, Any]()
    levels = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95], run_dims(values)).values
    span = x if len(x) != 1 else x + np.array([-0.3, 0.3])
    for k, name, alpha in ((0, "5-95% of runs", 0.18), (1, "25-75%", 0.35)):
        low, high = (np.broadcast_to(level, span.shape) for level in (levels[k], levels[-1 - k]))
        entries[name] = axes.fill_between(span, low, high, color=COLOURS[0], alpha=alpha, lw=0)
    (entries["median"],) = axes.plot(span, np.broadcast_to(levels[2], span.shape), color=COLOURS[0])
    return entries


def label_rows(axis: Any, labels: Sequence[Any], most: int = 12) -> None:
    every = -(-len(labels) // most)
    axis.set_ticks(range(0, len(labels), every), [text(label, 18) for label in labels[::every]])


def over_time(axes: Axes, values: xr.DataArray, dim: str, **style: Any) -> Any:
    """A heat map with a row for each label of `dim`."""
    x = time_axis(axes, values.time)
    step = -(-len(x) // 1000)
    if step > 1:
        values = values.drop_vars("time").coarsen(time=step, boundary="pad").mean()
        x = x[::step]
    middles = (x[1:] + x[:-1]) / 2 if len(x) > 1 else x + 0.5
    edges = np.concatenate(
        [[2 * x[0] - middles[0]], middles[: len(x) - 1], [2 * x[-1] - middles[-1] + (len(x) == 1)]]
    )
    rows = values.transpose(dim, "time").values
    mesh = axes.pcolormesh(edges, np.arange(len(rows) + 1) - 0.5, rows, rasterized=True, **style)
    label_rows(axes.yaxis, list(values[dim].values))
    axes.invert_yaxis()
    return mesh


def legend(figure: FigureBase, entries: dict[str, Any]) -> None:
    figure.legend(list(entries.values()), list(entries), loc="outside right center", frameon=False)


def heading(figure: FigureBase, words: str) -> None:
    figure.suptitle(textwrap.fill(words, 100), x=0.01, ha="left", fontweight="bold", fontsize=11)
