"""The page for one run."""

import json
from collections.abc import Iterator
from functools import partial
from html import escape

import pandas as pd
import xarray as xr

from evosim.analysis import stocks, units
from evosim.analysis.charts import changes, firms, markets
from evosim.analysis.measures import time_mean
from evosim.analysis.report import cards, markup, story, structure, verdict
from evosim.analysis.report.board import Board


def sections(ds: xr.Dataset) -> tuple[Board, list[str]]:
    alarms, assurance = verdict.notes(ds)
    parts = [verdict.sizes(ds), alarms]
    board = Board()
    if ds.sizes["time"]:
        board = cards.board_for(ds)
        parts += [board.text(partial(story.opening, ds), "commodity region")]
        parts += [board.text(partial(story.who, ds), "commodity by")]
        parts += [markup.charts(_cards(board, ds)), assurance]
        parts += [markup.table(title, rows, ds) for title, rows in _tables(ds)]
        parts += [cards.solver(board, ds)]
    if "configuration" in ds.attrs:  # a run that was picked out of a sweep has none
        record = json.loads(ds.attrs["configuration"])
        settings = escape(json.dumps(record, indent=2, ensure_ascii=False))
        parts.append(f"<details><summary>Configuration</summary><pre>{settings}</pre></details>")
    return board, parts


def _cards(board: Board, ds: xr.Dataset) -> Iterator[str]:
    long = cards.is_long(ds)
    trend = not long and ds.sizes["time"] > 1
    yield cards.supply(board)
    yield board.card(partial(markets.prices, ds), "commodity region")
    if long:
        yield board.card(partial(markets.duration, ds, "price"), "commodity region")
    if trend:
        yield board.card(partial(changes.movers, ds), "commodity by")
    yield cards.merit(board, ds)
    if ds.price.size > ds.sizes["time"]:
        yield board.card(partial(markets.largest, ds))
        if trend:
            obeys = "commodity" if "region" in ds.dims else ""
            yield board.card(partial(changes.movers, ds, "price"), obeys)
    yield from cards.features(board, ds)
    output = partial(markets.duration, ds, "production") if long else partial(firms.production, ds)
    yield board.card(output, "commodity by")
    yield board.card(partial(firms.profits, ds), "by")
    yield board.card(partial(firms.inertia, ds))


def _tables(ds: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Commodities, averaged over time", ds.evosim.summary().reset_index()
    yield from structure.tables(ds)
    yield from stocks.tables(ds)
    yield "Firms, averaged over time", _firms(ds)
    yield "Limits that bound", _limits(ds)


def _firms(ds: xr.Dataset) -> pd.DataFrame:
    accounts = {"revenue": ds.evosim.revenue(), "production_cost": ds.evosim.costs()}
    if "added_capacity" in ds:
        accounts["annuities"] = ds.evosim.investment_costs()
    if "storage_cost" in ds:
        accounts["storage_cost"] = ds.evosim.storage_costs()
    if "shipment" in ds:
        accounts["transport_cost"] = ds.evosim.transport_costs()
    accounts["cost_of_change"] = ds.cost_of_change
    money = {name: each.sum("commodity") for name, each in accounts.items()} | {"profit": ds.profit}
    bare = {name: each.reset_coords(drop=True) for name, each in money.items()}
    rows = time_mean(ds, {}, bare).to_dataframe()[list(money)].reset_index()
    for k, tag in enumerate(units.tags(ds), 1):
        heading = f"{tag} " if tag in rows else tag  # a tag may have a figure's name
        rows.insert(k, heading, ds[tag].values)
    return rows.sort_values("revenue", ascending=False)


def _limits(ds: xr.Dataset) -> pd.DataFrame:
    """A capacity that is always 0, such as a battery's, is no limit worth listing."""
    earning = stocks.held(ds, "capacity_shadow_price").fillna(0)
    binding = ds.assign(capacity_shadow_price=earning).evosim.binding()
    prices = binding.groupby(["kind", "firm", "name"], sort=False).shadow_price
    limits = prices.agg(periods="size", lowest_shadow_price="min", highest="max").reset_index()
    kinds = {"cap": "cap_price", "link": "load_price", "capacity": "price"}
    pairs = zip(limits.kind, limits.name, strict=True)
    limits["unit"] = [units.unit(ds, kinds.get(kind, ""), name) for kind, name in pairs]
    return limits.sort_values("periods", ascending=False)
