"""The page that compares runs with the first of them."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from evosim.analysis import groups, ledger, measures, pairing, stocks, units, welfare
from evosim.analysis.charts import changes, firms, markets, timing
from evosim.analysis.charts.model import Chart
from evosim.analysis.measures import duration, total
from evosim.analysis.report import cards, markup, settings, story, structure, verdict
from evosim.analysis.report.board import Board, Switch
from evosim.analysis.report.markup import Tile, paragraph
from evosim.analysis.report.side_by_side import require_comparable, side_by_side
from evosim.analysis.words import rounded, signed
from evosim.errors import counted, listing
from evosim.trajectory.layout import FILE_NAME

Runs = Mapping[str, xr.Dataset]


def _names(results: Runs) -> list[str]:
    """The paths, without the folders that they all share if that leaves telling names."""
    paths = [Path(path).absolute() for path in results]
    paths = [path.parent if path.name == FILE_NAME else path for path in paths]
    shared = os.path.commonpath([path.parent for path in paths])
    short = [str(path.relative_to(shared)) for path in paths]
    telling = len(set(short)) == len(short) and not all(map(str.isdigit, short))
    return short if telling else list(results)


def title(results: Runs) -> str:
    baseline, *others = _names(results)
    return f"{listing(others)} against {baseline}"


def sections(results: Runs) -> tuple[Board, list[str]]:
    require_comparable(results)
    named = zip(_names(results), results.values(), strict=True)
    runs = {name: ds.assign_attrs(label=name) for name, ds in named}
    base, *others = runs.values()
    notes = [verdict.notes(ds, f"{name}: ") for name, ds in runs.items()]
    rows = settings.differences(runs)
    listed = markup.table("", rows, base) if len(rows) else paragraph("No setting differs.")
    parts = [verdict.sizes(base), *(alarms for alarms, _ in notes)]
    board = Board()
    together = side_by_side(runs)
    if together.sizes["time"]:
        board = cards.board_for(together, Switch("run", "Run", runs, 1))
        parts += [board.text(partial(_opening, base), "run commodity region")]
        listed += markup.charts(_cards(board, together, base))
    parts += [listed, *(assurance for _, assurance in notes)]
    for ds in others:
        parts += [markup.table(*each, ds) for each in _differences(ds, base)]
    for name, ds in runs.items():
        tables = (*structure.tables(ds), *stocks.tables(ds)) if ds.sizes["time"] else ()
        parts += [markup.table(f"{name}: {heading}", rows, ds) for heading, rows in tables]
    return board, parts


def _overlap(ds: xr.Dataset, base: xr.Dataset) -> bool:
    return ds is not base and not pairing.lacking(ds, base)


def _opening(base: xr.Dataset, run: xr.Dataset, commodity: str, region: str | None) -> str:
    new = run.attrs["label"]
    old = base.attrs["label"]
    if run is base:
        return paragraph(f"{old} is the baseline.", "lead")
    if not _overlap(run, base):
        market = "market" if "region" in run.dims else "commodity"
        return markup.note(f"{new} and {old} have no {market} and period in common.", False)
    pair = pairing.common(run, base)
    tiles = []
    moves = []
    subject = story.price_words(run, commodity, region)
    lacking = paragraph(f"{new} and {old} do not both have a {subject}.", "lead")
    if any(commodity not in ds.commodity or (region and region not in ds.region) for ds in pair):
        return lacking
    figures = [cards.totals(ds, commodity, region) for ds in pair]
    if any(each.price.isnull().all() for each in figures):
        return lacking
    for name in map(str, figures[0]):
        after = float(measures.mean(run, figures[0][name]))
        before = float(measures.mean(run, figures[1][name]))
        unit = units.unit_of(run, name, commodity)
        moves.append(story.moved(before, after, unit))
        tiles += [Tile(f"Mean {name}", rounded(after), unit, f"{moves[-1]} from {rounded(before)}")]
    gains = changes.mean_gains(*pair)
    unit = units.unit(run, "money_rate")
    sums = gains.to_series().groupby(gains.kind.values, sort=False).sum()
    if "consumers" in sums:
        sums["all together"] = welfare.net(sums.values)
    words = changes.gain_words(run)
    if run.price[0].size > 1:
        words += ", in all markets"
    tiles += [Tile(name, signed(gain), unit, words) for name, gain in sums.items()]
    both = f"the {subject} {moves[0]} and {list(figures[0])[1]} {moves[1]}"
    lead = paragraph(f"With {new} in place of {old}, {both}.", "lead")
    remarks = list(_remarks(run, base))
    for ds in pair:
        unsold = story.unsold(ds, commodity, region)
        if unsold:
            remarks.append(f"{ds.attrs['label']}: {unsold}")
    return lead + paragraph(" ".join(remarks), "quiet") + markup.tiles(tiles)


def _remarks(run: xr.Dataset, base: xr.Dataset) -> Iterator[str]:
    """What the means and the gains do and do not count."""
    pair = pairing.common(run, base)
    when = timing.spoken(pair[0].time)
    if len(when) > 1:
        yield f"Means from {when[0]} to {when[-1]}."
    if len(when) < max(run.sizes["time"], base.sizes["time"]):
        yield f"The runs share only {counted(len(when), 'period') if when[1:] else when[0]}."
    demand = {str(name) for name in (*run, *base) if str(name).startswith("demand_")}
    if measures.given(run, "demand_substitutes", 0).any():
        yield "Consumers' gain cannot be measured with substitutes."
        return
    if any(settings.unlike(*(ds.get(name) for ds in pair)) for name in demand):
        along = f"along {run.attrs['label']}'s demand"
        yield f"Demand differs too. Consumers' gain counts what the price did, {along}."
    if welfare.markets_differ(*pair):
        yield "Consumers' gain, and so the total, leaves out the markets that only one run has."


def _cards(board: Board, together: xr.Dataset, base: xr.Dataset) -> Iterator[str]:
    def against(chart: Callable[..., Chart], run: xr.Dataset, **chosen: Any) -> Chart | None:
        commodity = chosen.get("commodity")
        absent = commodity and any(commodity not in ds.commodity for ds in (run, base))
        if absent or not _overlap(run, base):
            return None
        if chosen.get("by") not in (None, *groups.groupings(run), *groups.groupings(base)):
            chosen["by"] = "firm"
        return chart(run, baseline=base, **chosen)

    yield cards.prices_of_runs(board, together)
    yield board.card(partial(against, changes.gains), "run by")
    yield board.card(partial(against, changes.movers), "run commodity by")
    yield cards.supply(board)
    if base.price.size > base.sizes["time"]:
        obeys = "run commodity" if "region" in base.dims else "run"
        yield board.card(partial(against, changes.movers, values="price"), obeys)
    if cards.is_long(together):
        yield board.card(partial(markets.duration, together), "commodity region")
    yield cards.merit(board, together)
    yield board.card(partial(firms.production, together), "commodity")
    yield board.card(partial(firms.profits, together))
    yield from cards.features(board, together)


def _differences(ds: xr.Dataset, base: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    if not _overlap(ds, base):
        return
    pair = pairing.common(ds, base)
    after, before = xr.align(*map(_market_rates, pair))
    columns = {name: welfare.change(after[name], before[name]) for name in after}
    columns["price"] = columns["price"].where(after.price.notnull() & before.price.notnull())
    if not measures.given(ds, "demand_substitutes", 0).any():
        columns["consumer_surplus"] = welfare.consumers_gain(*pair)
    means = xr.Dataset({name: measures.mean(ds, each) for name, each in columns.items()})
    levies = [name for name in ("tax_revenue", "tariff_revenue") if name in means]
    means = means.drop_vars([name for name in levies if not means[name].fillna(0).any()])
    rows = means.to_dataframe(list(ds.price.dims[1:])).reset_index()
    heading = f"{ds.attrs['label']} less {base.attrs['label']}, averaged over time"
    yield heading, rows.sort_values(next(iter(columns)), key=abs, ascending=False)
    gains = changes.mean_gains(*pair, "firm")
    profits = gains[gains.kind == "firms"].to_series().rename_axis("firm").rename("profit")
    yield "", profits.sort_values(key=abs, ascending=False).reset_index()


def _market_rates(ds: xr.Dataset) -> xr.Dataset:
    taxes = ledger.taxes_paid(ds) / duration(ds)
    if "region" not in ds.dims:
        return xr.Dataset({"price": ds.price, "output": total(ds.production), "tax_revenue": taxes})
    found = structure.markets(ds)
    return found.assign(tariff_revenue=found.tariff_revenue / duration(ds))
