"""The balances and bounds of all that carries over from one period to the next."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.checking import plans
from evosim.analysis.measures import duration, earlier, given, total
from evosim.market.catalogue import STOCKS

LIMITS = ("availability", "max_increase", "max_decrease")


def volume(ds: xr.Dataset) -> xr.DataArray:
    """What a commodity's rates are accurate relative to."""
    moved = abs(ds.production) + given(ds, "storage_in", 0) + given(ds, "storage_out", 0)
    return total(moved) + measures.over_regions(measures.saturation(ds))


def permit_volume(ds: xr.Dataset) -> xr.DataArray:
    """And what a bank is."""
    limit = ds.shared_limit.where(np.isfinite(ds.shared_limit), 0)
    used = abs(ds.shared_use * ds.production).sum(["firm", "commodity"])
    return duration(ds) * (abs(limit) + used) + abs(ds.shared_bank)


def link_volume(ds: xr.Dataset) -> xr.DataArray:
    return (given(ds, "bulk", 1) * volume(ds).broadcast_like(ds.production)).max(
        ["firm", "commodity"]
    )


def capacity(ds: xr.Dataset) -> xr.DataArray:
    """What each plant can make in the period."""
    share = given(ds, "availability", 1)
    return (share * (ds.capacity + given(ds, "added_capacity", 0))).where(share != 0, 0)


def delayed(values: xr.DataArray, delay: xr.DataArray) -> xr.DataArray:
    """The values of `delay` periods ago; 0 before the run."""
    found = values.where(delay == 0, 0)
    for steps in range(1, int(min(float(delay.max()), values.sizes["time"])) + 1):
        values = earlier(values)
        found = found.where(delay != steps, values.fillna(0))
    return found


def surviving(ds: xr.Dataset, kind: str) -> xr.DataArray:
    """The share of last period's added capacity that is left. `kind` is "" or "link_"."""
    elapsed = earlier((duration(ds) * xr.ones_like(ds.residual)).where(ds.residual.notnull()))
    return (1 - given(ds, f"{kind}investment_depreciation", 0)) ** elapsed.fillna(0)


def _over(
    value: xr.DataArray | float, most: xr.DataArray | float, size: xr.DataArray
) -> xr.DataArray:
    gap = xr.DataArray(value - most)
    return (gap / size).where(gap > 0, 0)


def _apart(stored: xr.DataArray, right: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    error = (abs(stored - right) / (size + abs(right))).where(stored != right, 0)
    return error.fillna(np.inf).where(right.notnull())


def _missing(stored: xr.DataArray, wanted: xr.DataArray) -> xr.DataArray:
    return xr.where(wanted & ~np.isfinite(stored), np.inf, 0)


def errors(ds: xr.Dataset) -> Iterator[xr.DataArray]:
    """Each over the size of its terms. Balances count only where no earlier period is missing."""
    if not any(name in ds for name in (*STOCKS, *LIMITS)):
        return
    x = ds.production
    size = volume(ds)
    length = duration(ds)
    known = plans.unbroken(ds)
    present = x.notnull()

    def before(name: str, start: xr.DataArray | float = 0) -> xr.DataArray:
        return earlier(ds[name]).fillna(start).where(known & ds[name].notnull())

    change = x - ds.previous_production
    for key, move in (("max_increase", change), ("max_decrease", -change)):
        if key in ds:
            yield _over(move, ds[key], size + abs(ds.previous_production))
    if "availability" in ds or "added_capacity" in ds:
        yield _over(x, capacity(ds), size)
    if "cumulative_production" in ds:
        taken = ds.cumulative_production
        reserves = ds.reserves
        stock = length * size + abs(taken)
        wanted = present & reserves.notnull()
        yield _apart(taken, before("cumulative_production") + length * x, stock)
        yield _over(length * x, (reserves - taken + length * x).clip(min=0), stock)
        yield _apart(ds.reserves_left, (reserves - taken).clip(min=0), stock)
        yield _over(0, ds.scarcity_rent, abs(ds.scarcity_rent))
        yield from (_missing(each, wanted) for each in (taken, ds.scarcity_rent))
    if "storage_level" in ds:
        level = ds.storage_level
        put = ds.storage_in
        drawn = ds.storage_out
        held = before("storage_level", given(ds, "storage_initial", 0))
        held = held * (1 - given(ds, "storage_loss", 0)) ** length
        gained = length * (given(ds, "storage_efficiency", 1) * put - drawn)
        yield _apart(level, held + gained, length * size)
        rate = given(ds, "storage_rate", np.inf)
        for amount, most, unit in (
            (level, ds.storage_capacity, length * size + abs(level)),
            (put, rate, size),
            (drawn, rate, size),
        ):
            yield from (_over(amount, most, unit), _over(0, amount, unit))
            yield _missing(amount, present & ds.storage_capacity.notnull())
        yield _over(0, total(measures.sales(ds)), size).where(
            (measures.may_buy(ds) > 0).any("firm")
        )
        if "region" not in ds.dims:
            yield _apart(ds.sales, measures.supply(ds).where(level.notnull()), size)
    for kind in ("", "link_"):
        if (name := f"{kind}added_capacity") in ds:
            ordered = ds[f"{kind}ordered_capacity"]
            unit = link_volume(ds) if kind else size
            arriving = delayed(ordered, given(ds, f"{kind}investment_delay", 0))
            yield _apart(ds[name], surviving(ds, kind) * before(name) + arriving, unit)
            yield _over(ordered, given(ds, f"{kind}investment_limit", np.inf), unit)
            yield _over(0, ordered, unit)
            # Nobody orders what would arrive beyond the periods in sight.
            late = given(ds, f"{kind}investment_delay", 0) >= given(ds, "foresight", 1)
            yield _over(ordered, 0, unit).where(late)
            wanted = (ds.link_price.notnull() if kind else present) & ds[
                f"{kind}investment_cost"
            ].notnull()
            yield from (_missing(each, wanted) for each in (ds[name], ordered))
    if "shared_bank" in ds:
        bank = ds.shared_bank
        banking = ds.shared_banking > 0
        saved = (ds.shared_limit - ds.shared_usage).where(banking & (ds.shared_limit < np.inf), 0)
        yield _apart(bank, before("shared_bank") + length * saved, permit_volume(ds))
        yield _over(0, bank, permit_volume(ds))
        yield _missing(bank, banking & ds.shared_usage.notnull())
