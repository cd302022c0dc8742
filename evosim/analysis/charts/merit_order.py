"""One period's producers, from the cheapest to the dearest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import groups, margins, measures, network, selection, units
from evosim.analysis.charts import firms, places, series, timing
from evosim.analysis.charts.model import GREY, INK, Axis, Chart, Panel, Series
from evosim.analysis.charts.places import Chosen
from evosim.analysis.measures import given
from evosim.errors import counted


def merit_order(
    ds: xr.Dataset,
    time: Any = None,
    commodity: Chosen = None,
    by: str | None = None,
    region: Chosen = None,
) -> Chart:
    """A block for each firm, as wide as its output and as high as the cost of its last unit.

    Pale blocks after them are idle capacity. For a `region`, blocks are sales at delivered cost.
    """
    firms.require_one_run(ds, "merit_order")
    chosen = {"commodity": commodity, "region": region}
    colours = firms.grouping(ds, by, **chosen)[1]
    now = ds.isel(time=[-1]) if time is None else selection.periods(ds, time)
    now = selection.with_dimensions(now)
    if now.sizes["time"] != 1:
        has = counted(now.sizes["time"], "period")
        raise ValueError(f"A merit order is for one period, and {time} has {has}.")
    offers = _offers(units.unlabelled(now), delivered=region is not None).assign(
        group=groups.membership(now, by or groups.default(ds))
    )
    price = "mean price" if "region" in now.dims and region is None else "price"

    def draw(part: xr.DataArray) -> Panel:
        market = offers.sel({dim: part[dim] for dim in chosen if dim in offers.dims}).isel(time=0)
        blocks = _in_order(market[["made", "idle", "cost", "group"]].to_dataframe())
        if blocks.empty:
            return Panel(Axis(), Axis(), [])
        ends = np.array([0, blocks.width.sum()])
        line = Series("limit", price, ends, np.full(2, float(market.price)), INK)
        across = "output" if region is None else "sales"
        if blocks.idle.any():
            across += ", then idle capacity (pale)"
        x = places.scale(ds, "production", part).unit
        y = places.scale(ds, "price", part).unit
        return Panel(Axis(across, x), Axis("marginal cost", y), [*_blocks(blocks, colours), line])

    counted_in = {
        "taxes per unit": "tax_per_unit" in ds,
        "permits": "shared_price" in ds,
        "delivery": region is not None,
    }
    extras = [name for name, counts in counted_in.items() if counts]
    when = timing.spoken(ds.time)[ds.indexes["time"].get_loc(now.indexes["time"][0])]
    title = f"Merit order, {when}"
    if extras:
        title += f", with {' and '.join(extras)}"
    return places.split(places.largest_first(offers.made, ds), title, draw, **chosen)


def _offers(ds: xr.Dataset, delivered: bool) -> xr.Dataset:
    cost = margins.marginal_cost(ds) + given(ds, "tax_per_unit", 0)
    if "shared_price" in ds:
        cost = cost + (ds.shared_price * ds.shared_use).sum("cap")
    if delivered:
        cost = network.Network(ds).delivered(cost) + given(ds, "tariff", 0)
        return xr.Dataset({"made": ds.sales, "idle": 0 * ds.sales, "cost": cost, "price": ds.price})
    most = (ds.capacity + given(ds, "added_capacity", 0)) * given(ds, "availability", 1)
    idle = (most - ds.production).where(most < np.inf)
    price = measures.across_regions(ds, ds.price)
    return xr.Dataset({"made": ds.production, "idle": idle, "cost": cost, "price": price})


def _in_order(offers: pd.DataFrame) -> pd.DataFrame:
    offers = offers.sort_values("cost", kind="stable")
    both = [offers.assign(width=offers[name], idle=name == "idle") for name in ("made", "idle")]
    blocks = pd.concat(both)
    blocks = blocks[blocks.width > measures.NOISE * abs(offers.made).sum()]
    return blocks.assign(middle=blocks.width.cumsum() - blocks.width / 2)


def _blocks(blocks: pd.DataFrame, colours: series.Colours) -> Iterator[Series]:
    names = blocks.group.where(blocks.group.isin(list(colours)), "")
    for name in (*colours, ""):
        for idle, own in blocks[names == name].groupby("idle"):
            look = colours.get(name, GREY), 0.3 if idle else 1
            notes = [f"{firm}, idle" if idle else str(firm) for firm in own.index]
            x = own["middle"].values
            y = own["cost"].values
            width = own["width"].values
            yield Series("blocks", name or "others", x, y, *look, width=width, notes=notes)
