"""From labelled results to series, which stay readable with 3 firms or 1,000."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis.batches import by_batch
from evosim.analysis.charts import timing
from evosim.analysis.charts.model import COLOURS, GREY, Axis, Series, Style
from evosim.analysis.measures import run_dims
from evosim.analysis.words import rounded

MOST_NAMED = len(COLOURS)
MOST_DRAWN = 300  # grey lines; more would add time and no information
MOST_POINTS = 100_000  # in all those lines
Colours = Mapping[Any, str]


def sizes_along(values: xr.DataArray, dim: str) -> xr.DataArray:
    within = [d for d in values.dims if d not in (dim, *run_dims(values))]
    sizes = by_batch(lambda part: abs(part).sum(within), values)
    return sizes.sum([d for d in sizes.dims if d != dim])


def palette(values: xr.DataArray, dim: str) -> Colours:
    """The labels that get a name and a colour: all of a few, in their order, or the largest."""
    order = np.arange(values.sizes[dim])
    if len(order) > MOST_NAMED:
        order = np.argsort(-sizes_along(values, dim).values, kind="stable")
    return dict(zip(values[dim].values[order], COLOURS, strict=False))


def _split(values: xr.DataArray, dim: str, colours: Colours) -> tuple[dict, dict]:
    """The rows that have any value: those with a colour, in its order, and the rest."""
    every = zip(values[dim].values, values.transpose(dim, "time").values, strict=True)
    rows = {name: row for name, row in every if not np.isnan(row).all()}
    return {name: rows.pop(name) for name in colours if name in rows}, rows


def lines(values: xr.DataArray, dim: str, colours: Colours, style: Style = "line") -> list[Series]:
    """One for each label of `dim`, grey unless it has a colour."""
    x = timing.positions(values.time)
    named, rest = _split(values, dim, colours)
    found = [Series(style, str(name), x, row, colours[name]) for name, row in named.items()]
    if rest:
        ranked = sorted(rest, key=lambda name: np.nanmean(rest[name]))  # a sample keeps extremes
        room = min(len(rest), MOST_DRAWN, max(2, MOST_POINTS // len(x)))
        drawn = [ranked[k] for k in np.linspace(0, len(rest) - 1, room, dtype=int)]
        name = others(len(rest))
        if room < len(rest):
            name = f"{room} of {name}"
        rows = np.array([rest[each] for each in drawn])
        found.append(Series("crowd", name, x, rows, GREY, notes=list(map(str, drawn))))
    return found


def others(count: int) -> str:
    return f"{count:,} others" if count > 1 else f"{count} other"


def stack(values: xr.DataArray, dim: str, colours: Colours) -> list[Series]:
    """Amounts on top of each other, and negative ones below 0. The steadiest of many go first."""
    x = timing.positions(values.time)
    named, rest = _split(values, dim, colours)
    layers = [(str(name), np.nan_to_num(row), colours[name]) for name, row in named.items()]
    if len(x) > timing.MOST_BARS:
        layers.sort(key=lambda layer: layer[1].std() / (abs(layer[1].mean()) or 1))
    if rest:
        layers.append((others(len(rest)), np.nansum(list(rest.values()), axis=0), GREY))
    style: Style = "area" if len(x) > timing.MOST_BARS else "blocks"
    width = None if style == "area" else timing.slots(values.time) * 0.88
    found = []
    for side in (np.maximum, np.minimum):
        base = np.zeros(len(x))
        for name, row, colour in layers:
            part = side(row, 0)
            if part.any():
                found.append(Series(style, name, x, part, colour, base=base, width=width))
                base = base + part
    return found


def fan(values: xr.DataArray) -> list[Series]:
    """The median over runs, inside bands that hold half and nine tenths of them."""
    known = values.notnull().any(run_dims(values)).values
    x = timing.positions(values.time)[known]
    levels = (
        values.isel(time=known).quantile([0.05, 0.25, 0.5, 0.75, 0.95], run_dims(values)).values
    )
    if values.sizes["time"] == 1 and len(x):  # a band needs some width
        x = np.array([-0.3, 0.3])
        levels = levels.repeat(2, axis=1)
    return [
        Series("band", "5-95% of runs", x, levels[4] - levels[0], opacity=0.18, base=levels[0]),
        Series("band", "25-75%", x, levels[3] - levels[1], opacity=0.35, base=levels[1]),
        Series("line", "median", x, levels[2]),
    ]


def named_fan(values: xr.DataArray, name: str, colour: str) -> list[Series]:
    """One fan among several: its wide band, and its median, which the legend names."""
    band, _, median = fan(values)
    return [
        replace(band, name="", colour=colour, opacity=0.15),
        replace(median, name=name, colour=colour),
    ]


def runs(values: xr.DataArray) -> list[Series]:
    """A line for each of a few runs, which skips the periods that the run lacks."""
    return [
        replace(line, x=line.x[~np.isnan(line.y)], y=line.y[~np.isnan(line.y)])
        for line in lines(values, "run", palette(values, "run"))
    ]


def heat(values: xr.DataArray, dim: str, name: str, **style: Any) -> tuple[Axis, Series]:
    """A row for each label of `dim`, over time. Over 1,000 periods are averaged in blocks."""
    x = timing.positions(values.time)
    names = values[dim].values
    step = -(-len(x) // 1000)
    if step > 1:
        values = values.drop_vars("time").coarsen(time=step, boundary="pad").mean()
        x = x[::step]
    z = values.transpose(dim, "time").values
    return Axis(names=shown(names)), Series("heat", name, x, np.arange(len(z)), z=z, **style)


def shown(labels: Sequence[Any] | np.ndarray) -> list[str]:
    """Labels as text, with numbers rounded unless that would make two alike."""
    short = [rounded(each) if isinstance(each, float) else str(each) for each in labels]
    return short if len(set(short)) == len(set(labels)) else list(map(str, labels))


def bars(
    names: Sequence[str], lengths: np.ndarray, colour: str | Sequence[str], **style: Any
) -> tuple[Axis, Series]:
    style.setdefault("notes", [rounded(each) for each in lengths])
    return Axis(names=names), Series("bars", "", lengths, np.arange(len(names)), colour, **style)
