"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices serve as a certificate: a wrong one
can fail a period, but none can pass a period that is not optimal. A leader's choice cannot be
judged without solving, so for that alone the solver's `leader_residual` is taken on trust.
"""

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.measures import given

LEADER_TOLERANCE = 1e-6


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


def _demand(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The price, its fall, and what errors are measured by: on a line, the price may be 0."""
    price, slope = measures.inverse_demand(ds, measures.total(ds.production))
    intercept = measures.line(ds)[0]
    return price, slope, price.where(intercept.isnull(), intercept)


def optimality_residual(ds: xr.Dataset) -> xr.DataArray:
    price, slope, yardstick = _demand(ds)
    x, before, (up, down) = ds.production, ds.previous_production, _rates(ds)
    power = (1 - given(ds, "tax_rate", 0)) * given(ds, "conduct", 1)
    margin = measures.after_tax(ds, price) - power * slope * measures.owner_total(ds, x)
    margin, errors = margin - measures.marginal_cost(ds), []
    if "shadow_price" in ds:
        margin = margin - (ds.shadow_price * ds.constraint_use).sum("constraint")
        rows = ds.constraint_use, ds.constraint_limit, ds.shadow_price
        errors.append(_row_errors(ds, *rows, over=["commodity"]))
    if "shared_price" in ds:
        margin = margin - (ds.shared_price * ds.shared_use).sum("cap")
        rows = ds.shared_use, ds.shared_limit, ds.shared_price
        errors.append(_row_errors(ds, *rows, over=["firm", "commodity"]))
    raising = (margin - xr.where(x >= before, up, -down)).where(x < ds.capacity, 0)
    cutting = (-margin - xr.where(x <= before, down, -up)).where(x > ds.floor, 0)
    gain = np.maximum(raising, cutting).clip(min=0).where(~measures.leading(ds), 0) / yardstick
    sound = (ds.floor <= x) & (x <= ds.capacity) & np.isfinite(margin)
    gain = gain.where(sound, np.inf).where(ds.floor.notnull())
    return _largest(gain, *errors).where(ds.residual.notnull())


def _rates(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    either = ds.cost_per_change
    return given(ds, "cost_per_increase", either), given(ds, "cost_per_decrease", either)


def _accounts(ds: xr.Dataset) -> xr.DataArray:
    price, _, yardstick = _demand(ds)
    x, before, (up, down) = ds.production, ds.previous_production, _rates(ds)
    kept, cost = measures.after_tax(ds, price), measures.production_cost(ds)
    change = xr.where(x >= before, up * (x - before), down * (before - x))
    money = measures.total((yardstick + abs(kept)) * abs(x) + abs(cost) + change, "commodity")
    figures = [
        (ds.price, price, yardstick),
        (ds.profit, measures.total(kept * x - cost - change, "commodity"), money),
        (ds.cost_of_change, change, money),
        (given(ds, "producer_price", price), kept, yardstick),
        (given(ds, "tax_revenue", 0), (price - kept) * x, money),
    ]
    if "shared_usage" in ds:
        terms = (ds.shared_use * x).stack(output=["firm", "commodity"], create_index=False)
        used, size = measures.total(terms, "output"), abs(terms).sum("output")
        figures.append((ds.shared_usage, used, size))
    errors = (
        (abs(stored - right) / unit).where(stored != right, 0).fillna(np.inf).where(right.notnull())
        for stored, right, unit in figures
    )
    if ds.sizes["time"] != ds.attrs.get("planned_periods"):
        return _largest(*errors)
    chained = before == x.shift(time=1).fillna(ds.initial)  # a whole run's periods must chain
    return _largest(*errors).where(chained.all(["firm", "commodity"]), np.inf)


def audit(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    residual, accounts = optimality_residual(ds), _accounts(ds)
    ok = (residual <= tolerance) & (accounts <= tolerance) & (ds.nash_gap == 0)
    ok = ok & (given(ds, "leader_residual", 0) <= LEADER_TOLERANCE)
    parts = (
        measures.named(residual, "residual", "optimality residual, worked out again"),
        measures.named(accounts, "accounts", "largest error in stored prices, profits and costs"),
        measures.named(ok, "ok", "whether the period is a checked equilibrium"),
    )
    return xr.Dataset({part.name: part for part in parts})
