"""The switches and the charts that all kinds of page share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import groups, measures
from evosim.analysis.charts import firms, markets, places, series, timing
from evosim.analysis.charts.merit_order import merit_order
from evosim.analysis.charts.model import Chart
from evosim.analysis.report import markup
from evosim.analysis.report.board import Board, Switch
from evosim.analysis.report.smoothing import smoothing_for

# Every position of the switches is stored, so each offers only so many.
MOST_COMMODITIES = 12
MOST_MARKETS = 48
MOST_MERIT_ORDERS = 24
LARGE = 2_000_000  # outputs over all periods, from which a page offers a quarter as many
MOST_BLOCKS = 2000  # firms in a merit order
LONG = 100  # periods, beyond which the first and the last say little


def is_long(ds: xr.Dataset) -> bool:
    """Hours and days come round again, so their story is in means and extremes."""
    days = ds.time.dtype.kind == "M" and (np.diff(ds.time.values) < np.timedelta64(7, "D")).any()
    return bool(days) or ds.sizes["time"] > LONG


def board_for(ds: xr.Dataset, runs: Switch | None = None, *leading: Switch) -> Board:
    runs = runs or Switch("run", "Run", {"": ds})
    spent = places.spending(ds)
    shrink = 4 if ds.production.size > LARGE else 1

    def largest(dim: str, most: int) -> dict[str, Any]:
        order = np.argsort(-series.sizes_along(spent, dim).values, kind="stable")
        return {str(name): name for name in ds[dim].values[order[: max(2, most // shrink)]]}

    commodities = largest("commodity", MOST_COMMODITIES)
    regions = {"all": None}
    if "region" in ds.dims:
        named = largest("region", MOST_MARKETS // (len(commodities) * len(runs.options)))
        everywhere = "all regions*" if "all regions" in named else "all regions"
        regions = {everywhere: None} | named
    ways = [*dict.fromkeys(by for run in runs.options.values() for by in groups.groupings(run))]
    tags = [by for by in ways[1:] if by != "region" and ds.sizes["firm"] > series.MOST_NAMED]
    first = "owner" if "owner" in ways else [*tags, "firm"][0]
    return Board(
        *leading,
        runs,
        Switch("commodity", "Commodity", commodities, of=ds.sizes["commodity"]),
        Switch("region", "Region", regions, of=ds.sizes.get("region", 0)),
        Switch("by", "Group by", {by: by for by in ways}, ways.index(first)),
        smoothing=smoothing_for(ds),
    )


def _of_run(chart: Callable[..., Chart], run: xr.Dataset, by: str, **chosen: Any) -> Chart | None:
    """For the run switch, whose runs may lack a market or a way of grouping firms."""
    named = {dim: chosen[dim] for dim in ("commodity", "region") if chosen.get(dim) is not None}
    if not run.sizes["time"] or any(name not in run.indexes[d] for d, name in named.items()):
        return None
    made = chart(run, by=by if by in groups.groupings(run) else "firm", **chosen)
    return (
        replace(made, title=f"{run.attrs['label']}: {made.title}") if "label" in run.attrs else made
    )


def supply(board: Board) -> str:
    return board.card(partial(_of_run, firms.stacked), "run commodity region by")


def merit(board: Board, ds: xr.Dataset) -> str:
    """The periods on offer are all of them, or else the most telling."""
    if ds.sizes["firm"] > MOST_BLOCKS:
        return ""
    views = math.prod(len(board.switches[name].options) for name in ("run", "commodity", "by"))
    level = ds.price.mean([dim for dim in ds.price.dims if dim != "time"])
    active = np.flatnonzero(series.sizes_along(ds.production, "time"))
    if not active.size:
        return ""
    ranked = active[np.argsort(level.fillna(level.mean()).values[active], kind="stable")]
    typical = ranked[(len(ranked) - 1) // 2]
    ends = [active[-1], active[0]]
    wanted = [ranked[-1], typical, ranked[0]] if is_long(ds) else [*ends, ranked[-1]]
    wanted += [k - before for k, _ in timing.dated_events(ds) for before in (0, 1) if k]
    wanted += range(level.size) if level.size * views <= MOST_MERIT_ORDERS else []
    chosen = list(dict.fromkeys(wanted))[: max(2, MOST_MERIT_ORDERS // views)]
    labels = timing.labels(ds.time)
    remarks = {ranked[0]: ", cheapest", ranked[-1]: ", dearest"}
    remarks = remarks if level[ranked[-1]] > level[ranked[0]] else {}
    options = {labels[k] + remarks.get(k, ""): ds.time[k : k + 1] for k in sorted(chosen)}
    period = Switch("period", "Period", options, sorted(chosen).index(chosen[0]), level.size)

    def make(run: xr.Dataset, period: xr.DataArray, **chosen: Any) -> Chart | None:
        at = run.indexes["time"].get_indexer(period.values)[0]
        time = slice(run.indexes["time"][at], run.indexes["time"][at]) if at >= 0 else None
        return time and _of_run(merit_order, run, time=time, **chosen)

    return board.card(make, "run commodity by", period)


def features(board: Board, ds: xr.Dataset) -> Iterator[str]:
    """A chart for each of caps, trade, stocks and rents that the market has."""
    if "shared_price" in ds:
        yield board.card(partial(markets.caps, ds))
    if "flow" in ds:
        yield board.card(partial(markets.flows, ds), "commodity")
        if series.sizes_along(ds.link_price, "link").any():
            yield board.card(partial(markets.link_prices, ds))
    for name, greatest in markets.greatest_held(ds).items():
        if greatest:
            obeys = "commodity" if "commodity" in ds[name].dims else ""
            yield board.card(partial(_held, name, ds), obeys)


def _held(name: str, ds: xr.Dataset, **chosen: Any) -> Chart | None:
    chart = markets.held(name, ds, **chosen)
    return chart if any(panel.series for panel in chart.panels) else None


def prices_of_runs(board: Board, ds: xr.Dataset) -> str:
    def make(commodity: str, region: str | None) -> Chart:
        return (
            markets.prices(ds, commodity, region) if region else markets.mean_price(ds, commodity)
        )

    return board.card(make, "commodity region")


def solver(board: Board, ds: xr.Dataset) -> str:
    return "<h2>The solver</h2>" + markup.charts([board.card(partial(firms.convergence, ds))])


def totals(ds: xr.Dataset, commodity: str, region: str | None = None) -> xr.Dataset:
    """One commodity's price, weighted over any regions, and output; or a region's consumption."""
    if region:
        figures = xr.Dataset({"price": ds.price, "consumption": measures.consumption(ds)})
        return figures.sel(region=region, commodity=commodity, drop=True)
    price = measures.across_regions(ds, ds.price)
    output = measures.total(ds.production)
    return xr.Dataset({"price": price, "output": output}).sel(commodity=commodity, drop=True)
