"""Tables of a trajectory's market structure, for the report."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import ledger, measures, network, stocks, units
from evosim.analysis.batches import batches, by_batch
from evosim.analysis.charts import timing
from evosim.analysis.measures import run_dims, tabulate, time_mean, total
from evosim.errors import listing

MOST_RUNS = 30  # of a sweep; the report shows no more rows than that
SETTINGS = {
    "demand_form": "form of demand",
    "conduct": "conduct",
    "leader": "leader",
    "tax_per_unit": "tax per unit",
    "tax_rate": "tax rate",
    "cost_per_increase": "cost per unit of increase",
    "cost_per_decrease": "cost per unit of decrease",
}


def tables(ds: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each with its title, and only those that have something to say."""
    ds = units.unlabelled(ds)
    rows = list(_settings(ds))
    if rows:
        yield "Market structure", pd.DataFrame(rows, columns=["setting", "value"])
    for title, make, wanted in (
        ("Owners, averaged over the periods given", _owners, "owner" in ds),
        ("Firms that entered, left or were shut", _absences, "time" in ds.capacity.dims),
    ):
        if wanted and len(frame := _by_run(ds, make)):
            yield title, frame
    if "region" in ds.dims:
        regions = _largest(by_batch(_regions, ds), "region", "consumption")
        yield "Regions, averaged over time", regions
    if "link" in ds.dims:
        links = _largest(by_batch(_links, ds), "link", "congestion_rent", _carried(ds))
        yield "Links, averaged over time", links
    if "tax_revenue" in ds:
        taxes = tabulate(by_batch(_taxes, ds), [*run_dims(ds), "commodity"])
        yield "Taxes, averaged over time", taxes.reset_index()
    if "shared_price" in ds:
        caps = tabulate(by_batch(_caps, ds), [*run_dims(ds), "cap"])
        yield "Shared caps", caps.reset_index().dropna(subset="mean_price")


def stock_tables(ds: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """`stocks.tables` for a sweep: those of its batches, merged in the same order."""
    found = [dict(stocks.tables(batch)) for batch in batches(ds)]
    for title, results in stocks.KINDS.values():
        frames = [tables[title] for tables in found if title in tables]
        if not frames:
            continue
        rows = pd.concat(frames).sort_values("highest", ascending=False, kind="stable")
        rows = pd.concat(
            rows[rows.result == words.lower()].reset_index(drop=True) for words in results.values()
        )
        yield title, rows.sort_index(kind="stable") if len(rows) > 30 else rows


def _taxes(ds: xr.Dataset) -> xr.Dataset:
    made = measures.duration(ds) * total(measures.supply(ds))
    kept = total(ds.evosim.revenue()) / made.where(made != 0)
    columns = {"consumer_price": measures.across_regions(ds, ds.price), "producer_price": kept}
    return time_mean(ds, columns, {"tax_revenue": ledger.taxes_paid(ds)})


def _caps(ds: xr.Dataset) -> xr.Dataset:
    price = ds.shared_price
    rates = {"price": price, "use": ds.shared_usage, "rent": price * ds.shared_usage}
    means = time_mean(ds, rates, {})
    columns = {"periods_binding": (price > 0).sum("time"), "mean_price": means.price}
    columns |= {"highest_price": price.max("time"), "mean_use": means.use}
    return xr.Dataset(columns | {"mean_rent": means.rent})


def markets(ds: xr.Dataset) -> xr.Dataset:
    """What happened in each region, by period and commodity."""
    columns = {"consumption": ds.evosim.consumption(), "price": ds.price}
    columns["net_trade"] = ds.evosim.net_trade()
    return xr.Dataset(columns | {"tariff_revenue": ds.evosim.tariff_revenue()})


def _regions(ds: xr.Dataset) -> xr.Dataset:
    rates = {str(name): values for name, values in markets(ds).items()}
    money = {"tariff_revenue": rates.pop("tariff_revenue")}
    return time_mean(ds, rates, money)


def _carried(ds: xr.Dataset) -> str:
    """Flows in different units have no sum, so then the load stands in for them."""
    return "load" if units.mixed(ds) else "flow"


def _links(ds: xr.Dataset) -> xr.Dataset:
    name = _carried(ds)
    carried = network.load(ds) if name == "load" else total(ds.flow, "commodity")
    columns = {name: carried, "link_price": ds.link_price}
    return time_mean(ds, columns, {"congestion_rent": ds.evosim.congestion_rents()})


def _largest(columns: xr.Dataset, dim: str, *sizes: str) -> pd.DataFrame:
    """A table with the rows that a report has room for at the top."""
    dims = [*run_dims(columns[sizes[0]]), *(d for d in (dim, "commodity") if d in columns.dims)]
    rows = tabulate(columns, dims).reset_index().dropna(subset=sizes[0])
    return rows.sort_values(list(sizes), ascending=False, kind="stable")


def _settings(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name, words in SETTINGS.items():
        if name in ds:
            values = ds[name]
            if values.dtype.kind == "f":
                ends = by_batch(_ends, values)
                low = float(ends.low.min())
                high = float(ends.high.max())
                shown = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                shown = f"{shown} {units.unit_of(ds, name)}".rstrip()
            else:
                shown = listing(text or "none" for text in pd.unique(values.values.ravel()))
            yield words, shown


def _ends(values: xr.DataArray) -> xr.Dataset:
    within = [dim for dim in values.dims if dim not in run_dims(values)]
    return xr.Dataset({"low": values.min(within), "high": values.max(within)})


def _by_run(ds: xr.Dataset, make: Callable[[xr.Dataset], pd.DataFrame]) -> pd.DataFrame:
    if "run" not in ds.dims:
        return make(ds)
    solved = ds.run[ds.residual.notnull().any("time")].values[:MOST_RUNS]
    runs = (ds.sel(run=k).dropna("time", subset=["residual"]) for k in solved)
    frames = [make(run.dropna("firm", subset=["profit"])) for run in runs]
    return pd.concat(frames, keys=solved, names=["run"]).reset_index("run")


def _absences(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each spell in which a firm has no capacity, unless it never has any."""
    most = ds.capacity.fillna(0) + measures.given(ds, "added_capacity", 0)
    shut = (most == 0) & ~measures.stores(ds)
    shut = shut.all("commodity").transpose("firm", "time").values
    edges = np.diff(shut & ~shut.all(axis=1, keepdims=True), prepend=False, append=False)
    firm, period = edges.nonzero()
    labels = np.array(timing.labels(ds.time), object)
    spell = {"absent_from": labels[period[::2]], "to": labels[period[1::2] - 1]}
    return pd.DataFrame({"firm": ds.firm.values[firm[::2]], **spell})


def _owners(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each owner and spell in which it holds the same firms."""
    owner = measures.owners(ds).broadcast_like(ds.profit).transpose("time", "firm").values
    revenue = total(ds.evosim.revenue(), "commodity").values
    profit = ds.profit.values
    length = measures.duration(ds).broadcast_like(ds.residual).values
    changes = [0, *(1 + np.flatnonzero((owner[1:] != owner[:-1]).any(axis=1))), len(owner)]
    spells: dict[tuple[str, tuple[int, ...]], list[list[int]]] = {}
    for first, last in pairwise(changes):
        for name, firms in pd.Series(owner[first]).groupby(owner[first]).indices.items():
            spans = spells.setdefault((name, tuple(firms)), [])
            if spans and spans[-1][1] == first:
                spans[-1][1] = last
            else:
                spans.append([first, last])
    labels = np.array(timing.labels(ds.time), object)
    rows = [
        {
            "owner": name,
            "from": labels[first],
            "to": labels[last - 1],
            "firms": listing(ds.firm.values[list(firms)]),
            "revenue": revenue[first:last, firms].sum() / length[first:last].sum(),
            "profit": profit[first:last, firms].sum() / length[first:last].sum(),
        }
        for (name, firms), spans in spells.items()
        for first, last in spans
    ]
    return pd.DataFrame(rows).sort_values("revenue", ascending=False)
