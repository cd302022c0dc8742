"""The plots of `ds.evosim.plot` and of the report."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.figure import Figure, FigureBase

from evosim.analysis.measures import run_dims, total
from evosim.analysis.showing import drawing, stock_plots, stocks
from evosim.analysis.showing.drawing import heading, legend, text
from evosim.analysis.showing.panels import (
    Chosen,
    along_runs,
    largest_first,
    only,
    over_runs,
    panels,
)

WIDTH, ROW_HEIGHT = 10.0, 2.7  # inches


def production(figure: FigureBase, ds: xr.Dataset, commodity: Chosen = None) -> None:
    if run_dims(ds):
        return over_runs(figure, total(ds.production), "Total production", commodity=commodity)
    named = drawing.largest(ds.production, "firm")
    for axes, values in panels(figure, ds.production, "Production", commodity=commodity):
        entries = drawing.lines(axes, values, "firm", named)
    return legend(figure, entries)


def _by_place(
    figure: FigureBase,
    values: xr.DataArray,
    sizes: xr.DataArray,
    title: str,
    dim: str,
    **chosen: Chosen,
) -> None:
    """A line for each region or link, named where `sizes` are largest."""
    named, entries = drawing.largest(only(sizes, **chosen), dim), dict[str, Any]()
    for axes, part in panels(figure, values, title, dim, **chosen):
        entries |= drawing.lines(axes, part, dim, named)
    legend(figure, entries)


def flows(
    figure: FigureBase, ds: xr.Dataset, commodity: Chosen = None, link: Chosen = None
) -> None:
    if run_dims(ds):
        return over_runs(figure, largest_first(ds.flow, ds), "Flow", commodity=commodity, link=link)
    return _by_place(figure, ds.flow, ds.flow, "Flow", "link", commodity=commodity, link=link)


def link_prices(
    figure: FigureBase, ds: xr.Dataset, commodity: Chosen = None, link: Chosen = None
) -> None:
    """The row under `flows`. All commodities share a link, so `commodity` does not narrow it."""
    values, title = ds.link_price, "Price of each link's capacity"
    if run_dims(ds):
        dearest = values.sortby(-values.sum(["time", *run_dims(ds)]))
        return over_runs(figure, dearest, title, link=link)
    return _by_place(figure, values, values, title, "link", link=link)


def prices(
    figure: FigureBase, ds: xr.Dataset, commodity: Chosen = None, region: Chosen = None
) -> None:
    chosen = {"commodity": commodity, "region": region}
    if run_dims(ds):
        return over_runs(figure, largest_first(ds.price, ds), "Price", **chosen)
    if "region" in ds.price.dims:
        return _by_place(figure, ds.price, ds.sales, "Price", "region", **chosen)
    values = only(ds.price, **chosen)
    heading(figure, "Price")
    named = drawing.largest(values, "commodity")
    return legend(figure, drawing.lines(figure.subplots(), values, "commodity", named))


def profits(figure: FigureBase, ds: xr.Dataset) -> None:
    if run_dims(ds):
        return over_runs(figure, total(ds.profit), "Total profit")
    heading(figure, "Profit, net of the cost of change")
    named = drawing.largest(ds.production, "firm")  # the same colours as in `production`
    return legend(figure, drawing.lines(figure.subplots(), ds.profit, "firm", named))


def caps(figure: FigureBase, ds: xr.Dataset) -> None:
    if "shared_price" not in ds:
        raise ValueError("This market has no shared caps.")
    if run_dims(ds):  # a panel for each cap
        return over_runs(figure, ds.shared_price, "Price of each cap")
    heading(figure, "Shared caps")
    named, (left, right) = drawing.largest(ds.shared_price, "cap"), figure.subplots(1, 2)
    limit = ds.shared_limit.where(np.isfinite(ds.shared_limit)).broadcast_like(ds.shared_usage)
    for line in drawing.lines(left, limit.isel(cap=named), "cap", range(len(named))).values():
        line.set(linestyle=":", marker=line.get_marker() and "_")
    drawing.lines(left, ds.shared_usage, "cap", named)
    left.set_title("use, and limit (dotted)", fontsize=10)
    right.set_title("price", fontsize=10)
    return legend(figure, drawing.lines(right, ds.shared_price, "cap", named))


def inertia(figure: FigureBase, ds: xr.Dataset) -> None:
    still = ds.evosim.stood_still().where(ds.production.notnull())
    if run_dims(ds):
        share = still.mean(["firm", "commodity"])
        return over_runs(figure, share, "Share of outputs that stood still")
    share, many = still.mean("commodity"), ds.sizes["firm"] > 24
    heading(figure, "Share of each firm's outputs that stood still" + ", stillest first" * many)
    share = share.sortby(-share.mean("time")) if many else share
    axes = figure.subplots()
    figure.colorbar(drawing.over_time(axes, share, "firm", cmap="Blues", vmin=0, vmax=1), ax=axes)
    return None


def convergence(figure: FigureBase, ds: xr.Dataset) -> None:
    heading(figure, "Convergence" + ", the worst over all runs" * bool(run_dims(ds)))
    left, right = figure.subplots(1, 2)
    for axes, name in ((left, "iterations"), (right, "residual")):
        values = ds[name].max(run_dims(ds)).clip(min=1e-17 * (axes is right))
        x = drawing.time_axis(axes, ds.time)
        axes.plot(x, values, ".", color=drawing.COLOURS[0], rasterized=len(x) > 2000)
        axes.set_title(name, fontsize=10)
    left.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    left.set_ylim(-0.5, 1.05 * float(ds.iterations.max()) + 1)
    right.set(yscale="log", ylim=(3e-18, max(1e-9, 10 * float(ds.residual.max()))))


def _measure(ds: xr.Dataset, values: str | xr.DataArray) -> tuple[xr.DataArray, str]:
    data = ds[values] if isinstance(values, str) else values
    if not run_dims(data):
        raise ValueError("This plot compares runs, so it needs a sweep.")
    title = text(data.attrs.get("long_name", data.name), 80)
    if "firm" in data.dims:
        data, title = total(data), f"total {title}"
    return largest_first(data, ds), title[:1].upper() + title[1:]


def fan(
    figure: FigureBase,
    ds: xr.Dataset,
    values: str | xr.DataArray = "price",
    commodity: Chosen = None,
    *,
    region: Chosen = None,
    link: Chosen = None,
) -> None:
    data, title = _measure(ds, values)
    for axes, part in panels(figure, data, title, commodity=commodity, region=region, link=link):
        entries = drawing.fan(axes, part)
    legend(figure, entries)


def heatmap(
    figure: FigureBase,
    ds: xr.Dataset,
    values: str | xr.DataArray = "price",
    commodity: Chosen = None,
    x: str | None = None,
    y: str | None = None,
    *,
    region: Chosen = None,
    link: Chosen = None,
) -> None:
    """Means by two swept keys, or by one key and time."""
    data, title = _measure(ds, values)
    data = along_runs(data)
    keys = [k for k in json.loads(ds.attrs.get("swept", "[]")) if k in data.coords and data[k].ndim]
    keys = [key for key in keys if key != "scenario.seed"] or keys or ["run"]
    y = y or next((key for key in keys if key != x), "run")
    x = x or next((key for key in keys if key != y), "time")
    title += ", mean" + " over time" * (x != "time")
    for axes, part in panels(figure, data, title, commodity=commodity, region=region, link=link):
        if x == "time":
            rows = part.groupby(xr.DataArray(_bins(part[y].values), dims="run", name="row")).mean()
            mesh = drawing.over_time(axes, rows, "row")
        else:
            means = part.mean("time") if "time" in part.dims else part
            series = means.drop_vars(list(means.coords)).to_series()
            cells = series.groupby([_bins(part[y].values), _bins(part[x].values)]).mean().unstack()
            mesh = axes.imshow(cells, aspect="auto", origin="lower", norm=colors.Normalize())
            drawing.label_rows(axes.yaxis, list(cells.index))
            drawing.label_rows(axes.xaxis, list(cells.columns), most=4)
            axes.set_xlabel(text(x.removeprefix("scenario."), 36))
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(text(y.removeprefix("scenario."), 30))
        figure.colorbar(mesh, ax=axes)


def _bins(values: np.ndarray) -> np.ndarray:
    """Sampled settings all differ, so round them to the middles of a few intervals."""
    if (
        values.dtype.kind != "f"
        or not np.isfinite(values).all()
        or np.unique(values).size < max(13, values.size)
    ):
        return values
    edges = np.linspace(values.min(), values.max(), 1 + min(12, round(values.size**0.5 / 1.5)))
    return ((edges[1:] + edges[:-1]) / 2)[np.digitize(values, edges[1:-1])]


KINDS: dict[str, Sequence[Callable[..., None]]] = {
    "overview": (production, prices, inertia),
    "flows": (flows, link_prices),
    **dict.fromkeys(stocks.KINDS, ()),  # their rows depend on the market
    **{
        plot.__name__: (plot,)
        for plot in (production, prices, profits, caps, inertia, convergence, fan, heatmap)
    },
}


def draw(figure: Figure, ds: xr.Dataset, kind: str, **options: Any) -> Figure:
    if not ds.sizes["time"]:
        raise ValueError("There is nothing to plot: no period was solved.")
    rows = stock_plots.rows(stocks.results(ds), kind) if kind in stocks.KINDS else KINDS[kind]
    if kind == "flows" and "flow" not in ds:  # goods go straight from firms to their market
        if options.pop("link", None) is not None:
            raise ValueError("This market has no links.")
        rows = KINDS["production"]
    if kind == "overview" and (commodity := options.pop("commodity", None)) is not None:
        ds = ds.sel(commodity=np.atleast_1d(commodity))
    figure.set_layout_engine("constrained")
    figure.set_size_inches(WIDTH, ROW_HEIGHT * len(rows) + 0.3)
    for part, plot in zip(figure.subfigures(len(rows), 1, squeeze=False)[:, 0], rows, strict=True):
        plot(part, ds, **options)
    return figure
