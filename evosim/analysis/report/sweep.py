"""The page for a sweep, which leads with the keys that matter."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, units
from evosim.analysis.batches import by_batch
from evosim.analysis.charts import firms, series, sweeps
from evosim.analysis.charts.model import Chart
from evosim.analysis.charts.places import settings_of, short
from evosim.analysis.measures import SUPPLY_TERMS
from evosim.analysis.report import cards, markup, structure, verdict
from evosim.analysis.report.board import Board, Switch
from evosim.analysis.runs import flattened, is_seed, settings, varying_keys
from evosim.analysis.selection import with_dimensions
from evosim.analysis.words import percent, rounded
from evosim.errors import counted, listing

RESULTS = ("price", "production", "profit")
SUMMED = (*SUPPLY_TERMS, "profit", "sales")
MOST_KEYS = 8  # that the chart of a result against a key offers
SLIGHT = 0.02  # of the variance
Ranking: TypeAlias = pd.DataFrame | str  # or why there is none


def sections(ds: xr.Dataset) -> tuple[Board, list[str]]:
    ds = flattened(with_dimensions(ds))
    if "status" not in ds.variables:  # single runs that a user joined
        count = ds.sizes["run"]
        ds = ds.assign(status=("run", ["complete"] * count), cause=("run", [""] * count))
    keys = list(settings(ds))
    runs = ds[["status", "cause"]].to_dataframe().reset_index()[["run", *keys, "status", "cause"]]
    unfinished = runs[runs.status != "complete"]
    parts = [verdict.sizes(ds)]
    board = Board()
    if len(unfinished):
        words = f"{len(unfinished):,} of {counted(len(runs), 'run')} did not finish."
        parts.append(markup.note(words, False))
    if ds.sizes.get("time"):
        alarms, assurance = verdict.notes(ds)
        rankings = {name: _ranking(ds, name) for name in RESULTS}
        totals = _firms_as_one(ds)
        result = Switch("result", "Result", {name: name for name in RESULTS})
        board = cards.board_for(ds, _runs(ds), result)
        parts += [alarms, board.text(lambda result: _lead(result, rankings[result]), "result")]
        parts += [board.text(partial(_tiles, totals), "commodity")]
        parts += [markup.charts(_cards(board, ds, totals, rankings)), assurance]
        tables = [("Runs, averaged over time", ds.evosim.summary().reset_index())]
        tables += [*structure.tables(ds), *structure.stock_tables(ds)]
        parts += [*(markup.table(*each, ds) for each in tables), cards.solver(board, ds)]
    if len(unfinished):
        parts.append(markup.table("Runs that did not finish", unfinished, ds))
    return board, parts


def _firms_as_one(ds: xr.Dataset) -> xr.Dataset:
    """The sweep in memory, with one firm that is the sum of all. Most views need no more."""
    names = [name for name in SUMMED if name in ds]
    sums = by_batch(lambda part: part[names].sum("firm", min_count=1, keep_attrs=True), ds)
    markets = ds.drop_dims(["firm", "link"], errors="ignore").compute()
    return markets.assign(sums.expand_dims(firm=["all"]))


def _ranking(ds: xr.Dataset, name: str) -> Ranking:
    with warnings.catch_warnings(action="ignore"):  # the page has them, in the method
        try:
            return ds.evosim.drivers(name)
        except ValueError as error:
            return str(error)


def _lead(result: str, ranking: Ranking) -> str:
    if isinstance(ranking, str):
        return markup.paragraph(ranking)
    top = ranking.iloc[0]
    idle = ranking.index[ranking.high < SLIGHT]
    keys = next((each for each in ranking.attrs["confounded"] if top.name in each), [top.name])
    trend = {1: ", which rises with it", -1: ", which falls as it rises", 0: ""}[top.direction]
    share = f"{percent(top.effect)} of the variance in {result}"
    lead = f"{' with '.join(map(short, keys))} accounts for {share}{trend}."
    rest = ""
    if len(idle) and top.effect:
        rest = f"Little or no effect: {listing(map(short, idle))}."
    lead = lead if top.effect else f"No key moves {result}."
    method = ranking.attrs["method"].replace("`", "")
    return "".join(map(markup.paragraph, (lead, rest, method), ("lead", "", "quiet")))


def _finished(ds: xr.Dataset) -> np.ndarray:
    """The complete runs, since means over fewer periods do not compare; or else all that began."""
    complete = ds["status"] == "complete"
    return np.flatnonzero(complete if complete.any() else ds.residual.notnull().any("time"))


def _tiles(ds: xr.Dataset, commodity: str) -> str:
    totals = {f"Mean {name}": each for name, each in cards.totals(ds, commodity).items()}
    means = measures.time_mean(ds, totals, {"Mean profit of all firms": measures.total(ds.profit)})
    tiles = []
    kinds = ("price", "quantity", "money_rate")
    for kind, (name, values) in zip(kinds, means.isel(run=_finished(ds)).items(), strict=True):
        known = values.dropna("run")
        if len(known):
            low, middle, high = map(rounded, np.quantile(known, [0, 0.5, 1]))
            unit = units.unit(ds, kind, commodity)
            remark = f"median of runs from {low} to {high}"
            tiles.append(markup.Tile(str(name), middle, unit, remark))
    return markup.tiles(tiles)


def _runs(ds: xr.Dataset) -> Switch:
    """All of a few, or else those with the median, the lowest and the highest prices."""
    chosen = _finished(ds)
    if len(chosen) <= series.MOST_NAMED:
        labels = settings_of(ds.isel(run=chosen), varying_keys(ds))
    else:
        price = measures.mean(ds, ds.price)
        level = price.mean([dim for dim in price.dims if dim != "run"]).values[chosen]
        chosen = chosen[np.argsort(level, kind="stable")[[len(chosen) // 2, 0, -1]]]
        labels = ["median price", "lowest price", "highest price"]
    options = {}
    for k, label in zip(chosen, labels, strict=True):
        run = ds.isel(run=k, drop=True).dropna("time", subset=["residual"])
        for dim, name in (("firm", "profit"), ("commodity", "price")):
            run = run.dropna(dim, how="all", subset=[name])
        number = ds.run.values[k]
        options[f"{number}: {label}"] = run.assign_attrs(label=f"Run {number}")
    return Switch("run", "Run", options, of=ds.sizes["run"])


def _cards(
    board: Board, ds: xr.Dataset, totals: xr.Dataset, rankings: dict[str, Ranking]
) -> Iterator[str]:
    keys = varying_keys(ds)
    done = totals.isel(run=_finished(ds))
    price = measures.named(measures.across_regions(done, done.price), "price", "price")
    done = done.assign(price=price)

    def ranked(result: str) -> list[str]:
        found = rankings[result]
        return list(dict.fromkeys([*(() if isinstance(found, str) else found.index), *keys]))

    def drivers(result: str) -> Chart | None:
        found = rankings[result]
        return None if isinstance(found, str) else sweeps.ranking(found, result)

    def response(result: str, key: str | None, **chosen: Any) -> Chart:
        return sweeps.response(done, result, x=key or ranked(result)[0], **chosen)

    def heatmap(result: str, **chosen: Any) -> Chart:
        strongest = [key for key in ranked(result) if not is_seed(ds, key)] or keys
        y = strongest[0]
        x = strongest[1] if len(strongest) > 1 else "time"
        return sweeps.heatmap(done, result, x=x, y=y, **chosen)

    offered = {short(key): key for key in ranked("price")[:MOST_KEYS] if len(keys) > 1}
    key = Switch("key", "Key", {"the most influential": None} | offered, of=len(keys))
    yield board.card(drivers, "result") if len(keys) > 1 else ""
    yield board.card(response, "result commodity", key) if keys else ""
    yield cards.prices_of_runs(board, totals)
    yield board.card(heatmap, "result commodity") if keys else ""
    yield board.card(partial(firms.production, totals), "commodity")
    yield board.card(partial(firms.profits, totals))
    yield cards.supply(board)
    yield cards.merit(board, ds)
    yield from cards.features(board, ds)
    yield board.card(partial(sweeps.inertia, ds))
