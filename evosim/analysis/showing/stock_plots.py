"""The plots of stocks, added capacity and rents: a row for each that the market has."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import FigureBase

from evosim.analysis.measures import run_dims, total
from evosim.analysis.showing import drawing, stocks
from evosim.analysis.showing.panels import Chosen, only, over_runs, panels

LACKING = {
    "stocks": "storage, reserves or banked permits",
    "investment": "investment",
    "rents": "reserves or limits on capacity",
}


def rows(results: xr.Dataset, kind: str) -> list[Callable[..., None]]:
    """`results` are those of `stocks.results`."""
    if not (found := stocks.of_kind(results, kind)):
        raise ValueError(f"This market has no {LACKING[kind]}.")
    return [partial(_row, values, kind == "rents") for values in found]


def _row(
    values: xr.DataArray, rent: bool, figure: FigureBase, _: xr.Dataset, commodity: Chosen = None
) -> None:
    title, dim = stocks.TITLES[str(values.name)], stocks.holder(values)
    if commodity is None and "commodity" in values.dims:
        values = values.dropna("commodity", how="all")
    if run_dims(values):
        if dim == "firm":  # rents for a unit do not add up
            values = values.max(dim) if rent else total(values)
            title += ", highest of any firm" if rent else ", in total"
        else:  # a panel for each link or cap
            values = values.dropna(dim, how="all")
            values, commodity = values.sortby(-values.sum(["time", *run_dims(values)])), None
        return over_runs(figure, values, title, commodity=commodity)
    if values.sizes[dim] > drawing.MOST_NAMED:  # fewer keep the colours they have in other plots
        values = values.dropna(dim, how="all")
    named, entries = drawing.largest(only(values, commodity=commodity), dim), dict[str, Any]()
    for axes, part in panels(figure, values, title, dim, commodity=commodity):
        entries |= drawing.lines(axes, part, dim, named)
    return drawing.legend(figure, entries)
