"""Charts of prices, trade, caps and stocks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import groups, measures, stocks, units
from evosim.analysis.batches import by_batch
from evosim.analysis.charts import firms, places, series, timing
from evosim.analysis.charts.model import COLOURS, Axis, Chart, Panel, Series
from evosim.analysis.charts.places import Chosen, largest_first, only, over_runs, over_time
from evosim.analysis.charts.subjects import subject
from evosim.analysis.measures import run_dims, total

MOST_BARS = 12


def prices(ds: xr.Dataset, commodity: Chosen = None, region: Chosen = None) -> Chart:
    chosen = {"commodity": commodity, "region": region}
    values = largest_first(ds.price, ds)
    if run_dims(ds):
        return over_runs(ds, values, "price", "Price", **chosen)
    dim = "region" if "region" in values.dims else "commodity"
    colours = series.palette(only(places.spending(ds), **chosen), dim)
    named = only(values, **chosen).commodity.values
    unlike = len({units.unit(ds, "price", each) for each in named}) > 1
    if dim == "commodity" and unlike:  # no axis can serve two units

        def alone(part: xr.DataArray) -> Panel:
            line = Series("line", "", timing.positions(ds.time), part.values)
            return timing.panel(ds, places.scale(ds, "price", part), [line])

        return places.split(values, "Price", alone, **chosen)
    title = "Price by region" if dim == "region" else "Price"
    return over_time(ds, values, "price", title, dim, colours, **chosen)


def mean_price(ds: xr.Dataset, commodity: Chosen = None) -> Chart:
    """Runs side by side, each with one price for all its regions."""
    title = "Price, weighted by regions' consumption" if "region" in ds.dims else "Price"
    values = measures.across_regions(ds, ds.price)
    return over_runs(ds, largest_first(values, ds), "price", title, commodity=commodity)


def largest(ds: xr.Dataset, commodity: Chosen = None) -> Chart:
    firms.require_one_run(ds, "markets")
    spent = measures.mean(ds, only(places.spending(ds), commodity=commodity))
    ranked = by_market(spent).sort_values(ascending=False, kind="stable")
    top = ranked[:MOST_BARS]
    rows, lengths = series.bars(list(top.index), top.values, COLOURS[0])
    title = "Largest markets"
    if len(top) < len(ranked):
        title += f" ({len(top)} of {len(ranked):,})"
    scale = Axis("consumers' mean spending", units.unit(ds, "money_rate"))
    return Chart(title, [Panel(scale, rows, [lengths])])


def by_market(values: xr.DataArray) -> pd.Series:
    """Indexed by names such as "Japan, coal", without the part that all markets share."""
    dims = [d for d in ("region", "commodity") if values.sizes.get(d, 0) > 1] or ["commodity"]
    found = values.squeeze([d for d in values.dims if d not in dims]).transpose(*dims).to_series()
    found = found.dropna()
    return found.set_axis([", ".join(k) if isinstance(k, tuple) else k for k in found.index])


def duration(
    ds: xr.Dataset,
    values: str | xr.DataArray = "price",
    commodity: Chosen = None,
    by: str | None = None,
    region: Chosen = None,
) -> Chart:
    """For how much of the time a result is at least so high: a curve for each run, or holder."""
    shown = subject(ds, values)
    chosen = {"commodity": commodity, "region": region}
    data, words = shown.for_all_firms() if run_dims(ds) else (shown.data, shown.words)
    data = largest_first(data.broadcast_like(ds.residual), ds)
    title = f"Duration curve of {words}"
    by = firms.added_by(data, by)
    lengths = measures.duration(ds).broadcast_like(ds.residual)
    if run_dims(ds):
        data, title = places.named_runs(ds, data, title)
        dim = "run"
        lengths = lengths.assign_coords(run=data.run.values)
        colours = series.palette(data, dim)
    elif "firm" in data.dims:
        names, colours = firms.grouping(ds, by, commodity=commodity)
        data = groups.grouped(data, names)
        dim = "group"
        title = title + firms.by_words(ds, by)
    else:
        dim = next((d for d in ("region", "link", "cap") if d in data.dims), "")
        data, dim = (data, dim) if dim else (data.expand_dims(curve=[""]), "curve")
        colours = series.palette(
            only(places.spending(ds), **chosen) if dim == "region" else data, dim
        )
    if len(colours) < only(data, **chosen).sizes[dim]:
        title += f", for the {len(colours)} largest"

    def draw(part: xr.DataArray) -> Panel:
        spans = lengths.broadcast_like(part)
        curves = [
            _curve(str(name), part.sel({dim: name}).values, spans.sel({dim: name}).values, colour)
            for name, colour in colours.items()
            if part.sel({dim: name}).notnull().any()
        ]
        return Panel(Axis("share of the time", "%"), places.scale(ds, shown.variable, part), curves)

    return places.split(data, title, draw, dim, **chosen)


def _curve(name: str, values: np.ndarray, lengths: np.ndarray, colour: str) -> Series:
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    ends = 100 * np.cumsum(lengths[order]) / lengths[order].sum()
    x = np.append(0, ends)
    y = values[np.append(order, order[-1])]
    return Series("steps", name, x, y, colour)


def flows(ds: xr.Dataset, commodity: Chosen = None, link: Chosen = None) -> Chart:
    chosen = {"commodity": commodity, "link": link}
    values = largest_first(ds.flow, ds)
    if run_dims(ds):
        return over_runs(ds, values, "flow", "Flow", **chosen)
    colours = series.palette(only(ds.flow, **chosen), "link")
    return over_time(ds, values, "flow", "Flow by link", "link", colours, **chosen)


def link_prices(ds: xr.Dataset, commodity: Chosen = None, link: Chosen = None) -> Chart:
    """The row under `flows`. All commodities share a link, so `commodity` does not narrow it."""
    values = ds.link_price
    title = "Price of each link's capacity"
    if run_dims(ds):
        dearest = values.sortby(-series.sizes_along(values, "link"))
        return over_runs(ds, dearest, "link_price", title, link=link)
    colours = series.palette(only(values, link=link), "link")
    return over_time(ds, values, "link_price", title, "link", colours, link=link)


def caps(ds: xr.Dataset) -> Chart:
    if "shared_price" not in ds:
        raise ValueError("This market has no shared caps.")
    if run_dims(ds):  # a panel for each cap
        return over_runs(ds, ds.shared_price, "shared_price", "Price of each cap")
    colours = series.palette(ds.shared_price, "cap")
    limit = ds.shared_limit.where(np.isfinite(ds.shared_limit)).broadcast_like(ds.shared_usage)
    limits = series.lines(limit.sel(cap=list(colours)), "cap", colours, "limit")

    def panel_of(name: str) -> Panel:
        lines = series.lines(ds[name], "cap", colours)
        return timing.panel(ds, places.scale(ds, name, ds[name]), lines)

    use = panel_of("shared_usage")
    price = panel_of("shared_price")
    use = replace(use, series=[*use.series, *limits], title="use, and limit (dotted)")
    return Chart("Shared caps", [use, replace(price, title="price")])


def greatest_held(ds: xr.Dataset) -> dict[str, float]:
    """For each stock, added capacity or rent that somebody has, the largest size it reaches."""
    names = [name for name in stocks.TITLES if name in ds]

    def greatest(part: xr.Dataset) -> xr.Dataset:
        sizes = xr.Dataset({name: abs(stocks.held(part, name)) for name in names})
        return sizes.max([dim for dim in sizes.dims if dim not in run_dims(ds)])

    found = by_batch(greatest, ds).max()
    return {name: float(found[name]) for name in names if found[name].notnull()}


def held(name: str, ds: xr.Dataset, commodity: Chosen = None, by: str | None = None) -> Chart:
    """A stock, added capacity or a rent, for those who have one."""
    title = stocks.TITLES[name]
    dim = stocks.holder(ds[name])
    rent = name in stocks.KINDS["rents"][1]
    if by not in (None, "firm") and (rent or run_dims(ds)):
        raise ValueError("`by` adds up stocks or capacity in one run. Rents for a unit do not add.")

    def shown(part: xr.Dataset) -> xr.DataArray:
        values = stocks.held(part, name)
        if dim == "firm" and run_dims(ds):
            return values.max(dim) if rent else total(values)
        return values

    values = largest_first(by_batch(shown, ds), ds)
    if commodity is None and "commodity" in values.dims:
        values = values.dropna("commodity", how="all")
    if run_dims(values):
        if dim == "firm":
            title += ", highest of any firm" if rent else ", in total"
        else:  # a panel for each link or cap
            values = values.dropna(dim, how="all")
            values = values.sortby(-series.sizes_along(values, dim))
            commodity = None
        return over_runs(ds, values, name, title, commodity=commodity)
    if dim == "firm" and by is not None:
        values = groups.grouped(values, groups.membership(ds, by))
        dim = "group"
        title += firms.by_words(ds, by)
    colours = series.palette(only(values, commodity=commodity), dim)
    return over_time(ds, values, name, title, dim, colours, commodity=commodity)
