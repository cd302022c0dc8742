"""Stocks, added capacity and rents, as the plots and the report show them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import units
from evosim.analysis.measures import given, mean, run_dims, tabulate

# By kind of plot: what its table is called, and the title of each result in it.
KINDS = {
    "stocks": (
        "Stocks, at the end of a period",
        {
            "storage_level": "Held in storage",
            "reserves_left": "Reserves left",
            "shared_bank": "Permits banked",
        },
    ),
    "investment": (
        "Added capacity in service",
        {"added_capacity": "Added capacity", "link_added_capacity": "Added capacity of links"},
    ),
    "rents": (
        "Rents, for a unit",
        {"scarcity_rent": "Scarcity rent", "capacity_shadow_price": "Capacity rent"},
    ),
}
TITLES = {name: title for _, titles in KINDS.values() for name, title in titles.items()}
HOLDERS = ("firm", "link", "cap")


def held(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A result, with NaN for whoever has no such stock or limit at any time."""
    values = ds[name]
    if "capacity" not in ds:  # runs put side by side, each masked already
        return values
    may_invest = np.isfinite(given(ds, "investment_cost", np.inf))
    match name:
        case "storage_level":
            has = ds.storage_capacity > 0
        case "reserves_left" | "scarcity_rent":
            has = np.isfinite(ds.reserves)
        case "shared_bank":
            has = ds.shared_banking > 0
        case "added_capacity":
            has = may_invest
        case "link_added_capacity":
            has = np.isfinite(ds.link_investment_cost)
        case _:  # a battery's capacity of 0 has a shadow price, but earns no rent
            has = np.isfinite(ds.capacity) & ((ds.capacity > 0) | may_invest)
    return values.where(has.broadcast_like(values).any("time") & np.isfinite(values))


def results(ds: xr.Dataset) -> xr.Dataset:
    """Those that somebody holds."""
    found = {name: held(ds, name) for name in TITLES if name in ds}
    return xr.Dataset({name: each for name, each in found.items() if each.notnull().any()})


def of_kind(results: xr.Dataset, kind: str) -> list[xr.DataArray]:
    return [results[name] for name in KINDS[kind][1] if name in results]


def holder(values: xr.DataArray) -> str:
    return next(dim for dim in HOLDERS if dim in values.dims)


def tables(ds: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    found = results(units.unlabelled(ds))
    for kind, (title, _) in KINDS.items():
        frames = [_rows(ds, values) for values in of_kind(found, kind)]
        if frames:
            rows = pd.concat(frames)
            # In turns, so that a long list of one result does not crowd out the others.
            order = np.argsort(rows.index, kind="stable") if len(rows) > 30 else slice(None)
            yield title, rows.iloc[order]


def _rows(ds: xr.Dataset, values: xr.DataArray) -> pd.DataFrame:
    """The largest first. The first and last periods are each run's own."""
    known = values.notnull()
    count = known.cumsum("time")
    columns = {
        "first_period": values.where(known & (count == 1)).max("time"),
        "last_period": values.where(known & (count == known.sum("time"))).max("time"),
        "mean": mean(ds, values),
        "highest": values.max("time"),
    }
    runs = run_dims(values)
    dim = holder(values)
    dims = [*runs, dim]
    if "commodity" in values.dims:
        dims.append("commodity")
    rows = tabulate(xr.Dataset(columns), dims).reset_index().dropna(subset="mean")
    rows = rows.assign(result=TITLES[str(values.name)].lower(), name=rows[dim])
    labels = rows.get("commodity", rows[dim])
    known_units = {each: units.unit_of(ds, str(values.name), each) for each in labels.unique()}
    rows = rows.assign(unit=labels.map(known_units))
    shown = [*runs, "result", "name", "commodity", *columns, "unit"]
    rows = rows.reindex(columns=shown, fill_value="")
    return rows.sort_values("highest", ascending=False, kind="stable", ignore_index=True)
