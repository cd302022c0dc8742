"""Charts that compare a sweep along `run`. `values` is a variable's name, or an array."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.batches import by_batch
from evosim.analysis.charts import places, series, timing
from evosim.analysis.charts.model import COLOURS, GREY, Axis, Chart, Panel, Series
from evosim.analysis.charts.places import Chosen, short
from evosim.analysis.charts.subjects import Subject, Values, subject
from evosim.analysis.influence.outcomes import AMOUNTS, MONEY
from evosim.analysis.runs import flattened_with, is_seed, varying_keys
from evosim.analysis.words import percent
from evosim.errors import suggestion

RANGES = 4  # into which a fan sorts the values of a key that has many
LONGEST_LABEL = 28  # characters that a legend shows
TRENDS = {1: ", raises it", -1: ", lowers it", 0: ""}


def _measure(ds: xr.Dataset, values: Values) -> tuple[xr.DataArray, str, Subject]:
    """The values for all firms together, their title, and what they were as given."""
    shown = subject(ds, values)
    if not measures.run_dims(shown.data):
        raise ValueError("This plot compares runs, so it needs a sweep.")
    data, title = shown.for_all_firms()
    return places.largest_first(data, ds), title[:1].upper() + title[1:], shown


def _averaged(ds: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Over time, with money for a unit of time."""
    if "time" not in data.dims:
        return data
    rate = data / measures.duration(ds) if data.name in MONEY else data
    return measures.mean(ds, rate).rename(data.name)


def ranked_keys(ds: xr.Dataset, values: Values, **chosen: Chosen) -> list[str]:
    """The most influential first, or as they were swept if the runs cannot tell. Seeds go last."""
    keys = varying_keys(ds)
    if len(keys) > 1:
        with warnings.catch_warnings(action="ignore"):  # the order is only a default
            try:
                ranked = list(ds.evosim.drivers(values, **chosen).index)
            except ValueError:
                ranked = []
        keys = list(dict.fromkeys([*ranked, *keys]))
    return [key for key in keys if not is_seed(ds, key)] or keys or ["run"]


def _key(ds: xr.Dataset, key: str, *others: str) -> str:
    """The coordinate that `key` stands for. `others` may be chosen too."""
    by_run = [str(name) for name, at in ds.coords.items() if at.dims == ("run",)]
    fixed = [str(name) for name, at in ds.coords.items() if not at.dims]
    for spelling in (key, f"scenario.{key}"):
        if spelling in (*by_run, *fixed, *others):
            return spelling
    raise KeyError(f"'{key}' was not swept. {suggestion(key, [*varying_keys(ds), 'run', *others])}")


def _setting(ds: xr.Dataset, key: str) -> np.ndarray:
    """Its value in each run, also where a selection left it only one."""
    return np.broadcast_to(ds[key].values, ds.sizes["run"])


def fan(
    ds: xr.Dataset,
    values: Values = "price",
    commodity: Chosen = None,
    *,
    by: str | None = None,
    region: Chosen = None,
    link: Chosen = None,
) -> Chart:
    """Bands over all the runs, or a fan for each value of the key `by`."""
    data, title, shown = _measure(ds, values)
    if "time" not in data.dims:
        raise ValueError(
            "A fan runs over time, and these values do not. "
            'Try ds.evosim.plot("response", values=values)'
        )
    groups = {}
    if by is not None:
        key = _key(ds, by)
        groups = _groups(_setting(ds, key))
        title += f", by {short(key)}: median and 5-95% of runs"

    def draw(part: xr.DataArray) -> Panel:
        part = part.compute()
        fans = [] if groups else series.fan(part)
        for (name, members), colour in zip(groups.items(), (*COLOURS, GREY), strict=False):
            fans += series.named_fan(part.isel(run=members), name, colour)
        scale = places.rate_scale(ds, shown.variable, part)
        return timing.panel(ds.sel(time=part.time.values), scale, fans)

    return places.split(data, title, draw, commodity=commodity, region=region, link=link)


def _groups(settings: np.ndarray) -> dict[str, np.ndarray]:
    """Which runs have each value. Many numbers go into ranges, and the last of many names pool."""
    numeric = settings.dtype.kind in "iuf"
    codes, levels = pd.factorize(settings, sort=numeric)
    names = series.shown(levels.tolist())
    if numeric and len(levels) > series.MOST_NAMED:
        ranges = np.array_split(np.arange(len(levels)), RANGES)
        groups = {f"{names[at[0]]} to {names[at[-1]]}": np.isin(codes, at) for at in ranges}
    else:
        named = _abridged(names[: series.MOST_NAMED])
        groups = {name: codes == code for code, name in enumerate(named)}
    rest = ~np.any([np.zeros(len(codes), bool), *groups.values()], axis=0)
    if (codes[rest] >= 0).any():
        groups[series.others(len(np.unique(codes[rest])))] = rest
    elif rest.any():  # joined sweeps need not have swept the same keys
        groups["not swept"] = rest
    return groups


def _abridged(names: list[str]) -> list[str]:
    """Long names lose their middles, since lists and paths often differ only at their ends."""
    half = LONGEST_LABEL // 2
    cut = [f"{n[:half]}…{n[1 - half :]}" if len(n) > LONGEST_LABEL else n or '""' for n in names]
    if len(set(cut)) < len(cut):
        return [f"{k}: {name}" for k, name in enumerate(cut, 1)]
    return cut


def inertia(ds: xr.Dataset) -> Chart:
    def share(part: xr.Dataset) -> xr.DataArray:
        return part.evosim.stood_still().mean(["firm", "commodity"])

    return places.over_runs(ds, by_batch(share, ds), "", "Share of outputs that stood still")


def drivers(ds: xr.Dataset, values: Values = "price", **selection: Any) -> Chart:
    frame = ds.evosim.drivers(values, **selection)
    shown = subject(ds, values) if isinstance(values, str) else subject(*flattened_with(ds, values))
    summed = "firm" in shown.data.dims and shown.data.name in AMOUNTS
    return ranking(frame, f"total {shown.words}" if summed else shown.words)


def ranking(frame: pd.DataFrame, words: str) -> Chart:
    """`frame` is from `drivers`. A key whose interval reaches 0 is grey."""
    rows, bars = series.bars(
        list(map(short, frame.index)),
        100 * frame.effect.values,
        [COLOURS[0] if low > 0 else GREY for low in frame.low],
        interval=(100 * frame.low.values, 100 * frame.high.values),
        notes=[percent(round(row.effect, 3)) + TRENDS[row.direction] for row in frame.itertuples()],
    )
    scale = Axis("share of the variance, with its 95% interval", "%")
    return Chart(f"What drives {words}", [Panel(scale, rows, [bars])])


def response(
    ds: xr.Dataset,
    values: Values = "price",
    commodity: Chosen = None,
    x: str | None = None,
    *,
    region: Chosen = None,
    link: Chosen = None,
) -> Chart:
    """A dot for each run's mean, against one key."""
    data, title, shown = _measure(ds, values)
    chosen = {"commodity": commodity, "region": region, "link": link}
    key = _key(ds, x) if x else ranked_keys(ds, data, **chosen)[0]

    def draw(part: xr.DataArray) -> Panel:
        settings = _setting(ds, key)
        across = Axis(short(key))
        if settings.dtype.kind not in "if" or not np.isfinite(settings).all():
            settings, names = pd.factorize(settings, use_na_sentinel=False)
            across = replace(across, names=series.shown(names))
        notes = [f"run {k}" for k in part.run.values]
        dots = Series("dots", "", settings, part.values, opacity=0.7, notes=notes)
        return Panel(across, places.rate_scale(ds, shown.variable, part), [dots])

    title += " in each run, mean over time" if "time" in data.dims else " in each run"
    return places.split(_averaged(ds, data), title, draw, **chosen)


def heatmap(
    ds: xr.Dataset,
    values: Values = "price",
    commodity: Chosen = None,
    x: str | None = None,
    y: str | None = None,
    *,
    region: Chosen = None,
    link: Chosen = None,
) -> Chart:
    """Means by two swept keys, or by one key and time. Of more keys, the two that matter most."""
    data, title, shown = _measure(ds, values)
    chosen = {"commodity": commodity, "region": region, "link": link}
    x = x and _key(ds, x, "time")
    y = y and _key(ds, y)
    keys = [key for key in varying_keys(ds) if not is_seed(ds, key)] or varying_keys(ds) or ["run"]
    if len(keys) > 2 and not (x and y):
        keys = ranked_keys(ds, data, **chosen)
    down = y or next((key for key in keys if key != x), "run")
    across = x or next((key for key in keys if key != down), "time")

    def draw(part: xr.DataArray) -> Panel:
        unit = places.rate_scale(ds, shown.variable, part).unit
        if across == "time":
            means = part.groupby(xr.DataArray(_bins(_setting(ds, down)), dims="run", name="row"))
            rows, cells = series.heat(means.mean(), "row", unit)
            return timing.panel(
                ds.sel(time=part.time.values), replace(rows, label=short(down)), [cells]
            )
        table = pd.Series(part.values).groupby([_bins(_setting(ds, key)) for key in (down, across)])
        z = table.mean().unstack()[::-1]
        cells = Series("heat", unit, np.arange(z.shape[1]), np.arange(len(z)), z=z.values)
        columns = Axis(short(across), names=series.shown(z.columns))
        return Panel(columns, Axis(short(down), names=series.shown(z.index)), [cells])

    title += ", mean" if across == "time" else ", mean over time"
    data = data if across == "time" else _averaged(ds, data)
    return places.split(data, title, draw, **chosen)


def _bins(values: np.ndarray) -> np.ndarray:
    """Sampled settings all differ, so round them to the middles of a few intervals."""
    if pd.isna(values).any():  # joined sweeps need not have swept the same keys
        swept = ~pd.isna(values)
        names = np.full(values.size, "not swept", object)
        names[swept] = series.shown(_bins(values[swept]).tolist())
        return names
    finite = values.dtype.kind == "f" and np.isfinite(values).all()
    if not finite or np.unique(values).size <= max(12, 2 * values.size**0.5):
        return values
    edges = np.linspace(values.min(), values.max(), 1 + min(12, round(values.size**0.5 / 1.5)))
    return ((edges[1:] + edges[:-1]) / 2)[np.digitize(values, edges[1:-1])]
