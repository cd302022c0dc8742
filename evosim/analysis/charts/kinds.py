"""The kinds of plot, each a list of charts."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import runs, stocks
from evosim.analysis.charts import changes, firms, markets, sweeps
from evosim.analysis.charts.merit_order import merit_order
from evosim.analysis.charts.model import Chart
from evosim.analysis.measures import run_dims
from evosim.errors import listing, suggestion

Row = Callable[..., Chart]
KINDS: dict[str, Sequence[Row]] = {
    "overview": (firms.production, markets.prices, firms.inertia),
    "flows": (markets.flows, markets.link_prices),
    "markets": (markets.largest,),
    "welfare": (changes.gains,),
    **dict.fromkeys(stocks.KINDS, ()),  # their rows depend on the market
    **{
        row.__name__: (row,)
        for row in (
            *(firms.production, firms.stacked, firms.profits, firms.inertia, firms.convergence),
            *(markets.prices, markets.duration, markets.caps, merit_order, changes.movers),
            *(sweeps.fan, sweeps.heatmap, sweeps.drivers, sweeps.response),
        )
    },
}
OF_ONE_RUN = ("stacked", "merit_order", "markets", "movers", "welfare")
LACKING = {
    "stocks": "storage, reserves or banked permits",
    "investment": "investment",
    "rents": "reserves or limits on capacity",
}


def charts(ds: xr.Dataset, kind: str, **options: Any) -> list[Chart]:
    if kind not in KINDS:
        raise ValueError(f"There is no plot '{kind}'. {suggestion(kind, KINDS)}")
    if not ds.sizes["time"]:
        raise ValueError("There is nothing to plot: no period was solved.")
    if runs.dims_of(ds) and kind not in OF_ONE_RUN:
        ds, options = _along_run(ds, kind, options)
    rows = KINDS[kind] or _stock_rows(ds, kind)
    if kind == "flows" and "flow" not in ds:  # goods go straight from firms to their market
        if options.pop("link", None) is not None:
            raise ValueError("This market has no links.")
        rows = KINDS["production"]
    if kind == "overview" and (commodity := options.pop("commodity", None)) is not None:
        ds = ds.sel(commodity=np.atleast_1d(commodity))
    if kind == "welfare" and "baseline" not in options:
        raise TypeError("`welfare` needs a run to compare with: baseline=evosim.load(path).")
    taken = [list(inspect.signature(row).parameters)[1:] for row in rows]
    known = dict.fromkeys(name for names in taken for name in names)
    if "selection" in known:  # it checks its own
        return [row(ds, **options) for row in rows]
    for name in options.keys() - known.keys():
        raise TypeError(f"`{kind}` takes no `{name}`. It takes {listing([*known, 'ax'], 20)}.")
    return [
        row(ds, **{name: options[name] for name in options.keys() & names})
        for row, names in zip(rows, taken, strict=True)
    ]


def _along_run(
    ds: xr.Dataset, kind: str, options: dict[str, Any]
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Charts take a sweep in one form only, whatever the user made of it."""
    if kind == "drivers":  # its options may select along a grid's dimensions
        return ds, options
    values = options.get("values")
    if not isinstance(values, xr.DataArray):
        return runs.flattened(ds), options
    if kind == "duration" and not run_dims(values):  # the same curve for each run
        return runs.flattened(ds), options
    ds, values = runs.flattened_with(*_sharing_runs(ds, values))
    return ds, options | {"values": values}


def _sharing_runs(ds: xr.Dataset, values: xr.DataArray) -> tuple[xr.Dataset, xr.DataArray]:
    """Values may lack one of a grid's keys, as after a mean over seeds."""
    if not run_dims(values):
        raise ValueError("This plot compares runs, so it needs a sweep: values for each run.")
    if "party" in values.dims:
        raise ValueError(
            "These values are by party, and the plot would take each party for a run. "
            'Choose one with `values.sel(party="consumers")`, or add them with '
            '`values.sum("party", min_count=1)`.'
        )
    ds = runs.arranged_like(ds, values)
    lacking = [dim for dim in run_dims(ds) if dim not in (*values.dims, *values.coords)]
    if len(lacking) < len(run_dims(ds)):
        ds = ds.isel(dict.fromkeys(lacking, 0), drop=True)
    return ds, values


def _stock_rows(ds: xr.Dataset, kind: str) -> list[Row]:
    held = markets.greatest_held(ds)
    found = [name for name in stocks.KINDS[kind][1] if name in held]
    if not found:
        raise ValueError(f"This market has no {LACKING[kind]}.")
    return [partial(markets.held, name) for name in found]
