"""What happened in one run, in a few sentences and figures."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis import groups, measures, units, welfare
from evosim.analysis.charts import places, timing
from evosim.analysis.measures import NOISE, total
from evosim.analysis.report import cards, markup
from evosim.analysis.report.markup import Tile
from evosim.analysis.words import amount, percent, rounded, signed
from evosim.errors import counted

MOST_EVENTS = 3
PROFIT = "profit of all firms"


def moved(before: float, after: float, unit: str = "") -> str:
    """Such as "rose 12%". A share of what is not positive would mislead, so that is an amount."""
    change = after - before
    if not abs(change) > NOISE * (abs(after) + abs(before)):
        return "did not change"
    size = f"by {amount(abs(change), unit)}"
    if before > 1e-3 * abs(change) and after >= 0:
        size = percent(abs(change) / before)
    return f"{'rose' if change > 0 else 'fell'} {size}"


def price_words(ds: xr.Dataset, commodity: str, region: str | None) -> str:
    if region:
        return f"price of {commodity} in {region}"
    return f"mean price of {commodity}" if "region" in ds.dims else f"price of {commodity}"


def unsold(ds: xr.Dataset, commodity: str, region: str | None) -> str:
    """A price that nobody pays still counts in changes and means, so that needs a word."""
    price = cards.totals(ds, commodity, region).price
    size = places.only(measures.market_size(ds), commodity=commodity, region=region)
    idle = price.notnull() & size.isnull().all([dim for dim in size.dims if dim != "time"])
    count = int(idle.sum())
    if not count:
        return ""
    when = f"{count:,} of {counted(idle.size, 'period')}"
    return f"Consumers buy nothing in {when}, so they do not pay the price shown for those."


def opening(ds: xr.Dataset, commodity: str, region: str | None) -> str:
    """A headline and figures for one market."""
    figures = cards.totals(ds, commodity, region)
    subject = price_words(ds, commodity, region)
    for name in figures:
        figures[name].attrs = {"units": units.unit_of(ds, str(name), commodity)}
    profit = total(ds.profit) / measures.duration(ds)
    figures[PROFIT] = profit.drop_attrs(deep=False).assign_attrs(units=units.unit(ds, "money_rate"))
    noise = abs(figures.price) <= 1e-7 * abs(figures.price).max()
    figures = figures.assign(price=figures.price.where(~noise, 0)).dropna("time")
    if not figures.sizes["time"]:
        return markup.paragraph(f"There is no {subject}: nothing is sold.", "lead")
    lead, tiles = (_levels if _in_levels(ds) else _trends)(ds, figures, subject)
    steps = " ".join([*_steps(ds, figures.price), unsold(ds, commodity, region)]).strip()
    return markup.paragraph(lead, "lead") + markup.paragraph(steps) + markup.tiles(tiles)


def _in_levels(ds: xr.Dataset) -> bool:
    return cards.is_long(ds) or ds.sizes["time"] == 1


def _peak(price: xr.DataArray) -> Tile:
    when = timing.spoken(price.time)[price.values.argmax()]
    return Tile("Highest price", rounded(float(price.max())), price.units, f"in {when}")


def _trends(ds: xr.Dataset, figures: xr.Dataset, subject: str) -> tuple[str, list[Tile]]:
    when = timing.spoken(figures.time)
    tiles = []
    moves = []
    for name, values in figures.items():
        first = float(values[0])
        last = float(values[-1])
        moves.append(moved(first, last, values.units))
        remark = f"{moves[-1]} from {rounded(first)} in {when[0]}"
        tiles.append(Tile(f"{name} in {when[-1]}", rounded(last), values.units, remark))
    if figures.price.max() > 1.01 * figures.price[[0, -1]].max():
        tiles.insert(1, _peak(figures.price))
    both = f"the {subject} {moves[0]}, and {list(figures)[1]} {moves[1]}"
    return f"From {when[0]} to {when[-1]} {both}.", tiles


def _levels(ds: xr.Dataset, figures: xr.Dataset, subject: str) -> tuple[str, list[Tile]]:
    price = figures.price
    lone = figures.sizes["time"] == 1
    tiles = [
        Tile(f"{name}", rounded(float(each[0])), each.units)
        if lone
        else Tile(f"Mean {name}", rounded(float(measures.mean(ds, each))), each.units, _span(each))
        for name, each in figures.items()
    ]
    level = amount(float(measures.mean(ds, price)), price.units)
    if lone:
        return f"The {subject} is {level}.", tiles
    lead = f"The {subject} averaged {level}, and ran {_span(price)}."
    free = float(measures.mean(ds, 1.0 * (price <= 0)))
    if free:
        level = "0 or less" if price.min() < 0 else "0"
        lead += f" It was {level} for {percent(free)} of the time."
    return lead, [tiles[0], _peak(price), *tiles[1:]]


def _span(values: xr.DataArray) -> str:
    return f"from {rounded(float(values.min()))} to {rounded(float(values.max()))}"


def _steps(ds: xr.Dataset, price: xr.DataArray) -> Iterator[str]:
    """The largest that came with shifts. Other things may have moved in the same period."""
    levels = price.reindex(time=ds.time).values
    when = timing.spoken(ds.time)
    named = defaultdict(list)
    for k, name in timing.dated_events(ds, sudden=True):
        if k and np.isfinite(levels[k - 1 : k + 1]).all():
            named[k].append("the branch" if name == "branch" else name)
    for k in sorted(sorted(named, key=lambda k: -abs(levels[k] - levels[k - 1]))[:MOST_EVENTS]):
        step = moved(levels[k - 1], levels[k], price.units)
        names = ", ".join(named[k])
        yield f"From {when[k - 1]} to {when[k]}, which brought {names}, the price {step}."


def who(ds: xr.Dataset, commodity: str, by: str) -> str:
    """Who makes most, and who grew or shrank most."""
    made = ds.production.sel(commodity=commodity, drop=True)
    words = []
    now = ds if _in_levels(ds) else ds.isel(time=[-1])
    sums = groups.grouped(made.sel(time=now.time), groups.membership(now, by))
    sizes = (
        measures.mean(ds, sums.fillna(0)).to_series().sort_values(ascending=False, kind="stable")
    )
    if sizes.sum() > 0 and sizes.min() >= -NOISE * sizes.sum():
        top = (sizes / sizes.sum())[:3]
        shares = ", ".join(
            f"{name} {percent(share)}" for name, share in top.items() if share > 1e-6
        )
        when = "" if now is ds else f" in {timing.spoken(ds.time)[-1]}"
        words.append(f"Largest shares of output{when}: {shares}.")
    if now is not ds:
        unit = units.unit(ds, "quantity", commodity)
        change = welfare.change(*(made.isel(time=k, drop=True) for k in (-1, 0)))
        moves = groups.grouped(change, groups.membership(ds.isel(time=-1), by)).to_series()
        for sign, verb in ((1, "grew"), (-1, "shrank")):
            if (sign * moves).max() > 0:
                name = (sign * moves).idxmax()
                words.append(f"{name} {verb} most ({f'{signed(moves[name])} {unit}'.rstrip()}).")
    return markup.paragraph(" ".join(words))
