"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices serve as a certificate: a wrong one
can fail a period, but none can pass a period that is not optimal.
"""

import numpy as np
import xarray as xr

from evosim.analysis import measures


def _largest(*errors: xr.DataArray) -> xr.DataArray:
    within = [dim for dim in measures.OWN_DIMS if dim != "time"]
    each = [error.max([dim for dim in within if dim in error.dims]) for error in errors]
    return xr.concat(each, "kind").max("kind")


def _row_errors(
    ds: xr.Dataset, use: xr.DataArray, limit: xr.DataArray, price: xr.DataArray, over: list[str]
) -> xr.DataArray:
    """Violations, and slack that has a price, each over the size of the row's terms."""
    terms = use * ds.production
    gap, size = terms.sum(over) - limit, abs(terms).sum(over) + abs(limit)
    share = (gap / size).where(gap != 0, 0).where(np.isfinite(limit), -1)
    return abs(share).where(price > 0, share).where(~(price < 0), np.inf)


def audit(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    x, before = ds.production, ds.previous_production
    exists = ds.floor.notnull() & ds.residual.notnull()
    price, slope = measures.inverse_demand(ds, measures.total(x))
    margin, errors = price - slope * x - measures.marginal_cost(ds), []
    if "shadow_price" in ds:
        margin = margin - (ds.shadow_price * ds.constraint_use).sum("constraint")
        rows = ds.constraint_use, ds.constraint_limit, ds.shadow_price
        errors.append(_row_errors(ds, *rows, over=["commodity"]))
    up = down = ds.cost_per_change
    raising = (margin - xr.where(x >= before, up, -down)).where(x < ds.capacity, 0)
    cutting = (-margin - xr.where(x <= before, down, -up)).where(x > ds.floor, 0)
    sound = (ds.floor <= x) & (x <= ds.capacity) & np.isfinite(margin)
    gain = (np.maximum(raising, cutting).clip(min=0) / price).where(sound, np.inf)
    residual = _largest(gain.where(exists), *errors).where(ds.residual.notnull())

    change = xr.where(x >= before, up * (x - before), down * (before - x))
    profit = measures.total(price * x - measures.production_cost(ds) - change, "commodity")
    money = measures.total(price * abs(x) + abs(measures.production_cost(ds)) + change, "commodity")
    stored = ds.price, ds.profit, ds.cost_of_change
    pairs = zip(stored, (price, profit, change), (price, money, money), strict=True)
    accounts = _largest(
        *(
            (abs(a - b) / unit).where(a != b, 0).fillna(np.inf).where(b.notnull())
            for a, b, unit in pairs
        )
    )
    if ds.sizes["time"] == ds.attrs.get("planned_periods"):  # a whole run: its periods must chain
        chained = before == x.shift(time=1).fillna(ds.initial)
        accounts = accounts.where(chained.all(["firm", "commodity"]), np.inf)
    ok = (residual <= tolerance) & (accounts <= tolerance) & (ds.nash_gap == 0)
    parts = (
        measures.named(residual, "residual", "optimality residual, worked out again"),
        measures.named(accounts, "accounts", "largest error in stored prices, profits and costs"),
        measures.named(ok, "ok", "whether the period is a checked equilibrium"),
    )
    return xr.Dataset({part.name: part for part in parts})
