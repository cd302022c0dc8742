"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices, raised where they are too low to
support the outputs together, serve as a certificate: a wrong one can fail a period, but none can
pass a period that is not optimal. A leader's choice cannot be judged without solving, so for that
alone the solver's `leader_residual` is taken on trust.
"""

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.measures import given
from evosim.analysis.support import Rows, supporting_prices

LEADER_TOLERANCE = 1e-6
ROUNDING = 4e-16  # of the price: what a marginal profit cannot be known to
MOST_LEVERAGE = 1000  # how many times marginal revenue and cost the yardstick may be
LIMITS = (
    ("shadow_price", "constraint_use", "constraint_limit", ["commodity"]),
    ("shared_price", "shared_use", "shared_limit", ["firm", "commodity"]),
)


def _largest(*errors: xr.DataArray) -> xr.DataArray:
    within = [dim for dim in measures.OWN_DIMS if dim != "time"]
    each = [error.max([dim for dim in within if dim in error.dims]) for error in errors]
    return xr.concat(each, "kind").max("kind")


def _excess(
    ds: xr.Dataset, use: xr.DataArray, limit: xr.DataArray, over: list[str]
) -> xr.DataArray:
    """How far each row is past its limit, over the size of its terms."""
    terms = use * ds.production
    gap, size = terms.sum(over) - limit, abs(terms).sum(over) + abs(limit)
    return (gap / size).where(gap != 0, 0).where(np.isfinite(limit), -1)


def _demand(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The price, its fall, and its usual size: on a line, the price may be 0."""
    price, slope = measures.inverse_demand(ds, measures.total(ds.production))
    return price, slope, measures.price_scale(ds, price)


def _margins(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Marginal profit, what its errors are measured by, and the error that rounding may hide.

    The yardstick does not follow a price that runs away from marginal revenue and cost.
    """
    price, slope, scale = _demand(ds)
    x, change = ds.production, np.maximum(*_rates(ds))
    felt = given(ds, "conduct", 1) * slope * measures.owner_total(ds, x)
    revenue = (1 - given(ds, "tax_rate", 0)) * (price - felt)
    cost = measures.marginal_cost(ds) + given(ds, "tax_per_unit", 0)
    costs = measures.total(abs(x) * (abs(cost) + change))
    stakes = (measures.total(abs(x * revenue)) + costs) / measures.total(abs(x))
    limited = measures.line(ds)[0].isnull() & (costs > 0) & (MOST_LEVERAGE * stakes < scale)
    return revenue - cost, scale.where(~limited, MOST_LEVERAGE * stakes), ROUNDING * scale


def optimality_residual(ds: xr.Dataset, tolerance: float = 1e-9) -> xr.DataArray:
    """Where the stored prices leave more than `tolerance`, higher ones are tried too."""
    margin, yardstick, rounding = _margins(ds)
    x, before, (up, down) = ds.production, ds.previous_production, _rates(ds)
    follows, kinds = ~measures.leading(ds), []
    for name, use, limit, over in LIMITS:
        if name in ds:
            excess = _excess(ds, ds[use], ds[limit], over)
            kinds.append((Rows(ds[use], ds[name], excess >= -tolerance), excess))

    def judged(prices: list[xr.DataArray]) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """The gains from raising and from cutting each output, and the residual."""
        net, errors = margin, []
        for price, (rows, excess) in zip(prices, kinds, strict=True):
            net = net - (price * rows.use).sum("cap" if "cap" in price.dims else "constraint")
            errors.append(abs(excess).where(price > 0, excess).where(~(price < 0), np.inf))
        raising = (net - xr.where(x >= before, up, -down) + rounding) / yardstick
        cutting = (-net - xr.where(x <= before, down, -up) + rounding) / yardstick
        raising = raising.where((x < ds.capacity) & follows, -np.inf)
        cutting = cutting.where((x > ds.floor) & follows, -np.inf)
        sound = (ds.floor <= x) & (x <= ds.capacity) & np.isfinite(net)
        gain = np.maximum(raising, cutting).clip(min=0).where(sound, np.inf)
        residual = _largest(gain.where(ds.floor.notnull()), *errors)
        return raising, cutting, residual.where(ds.residual.notnull())

    raising, cutting, residual = judged([rows.price for rows, _ in kinds])
    failed = ((raising > tolerance) | (cutting > tolerance)).any("commodity")
    if not (kinds and failed.any()):
        return residual
    prices = supporting_prices(raising, cutting, yardstick, failed, [rows for rows, _ in kinds])
    return residual.clip(max=judged(prices)[2])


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
    residual, accounts = optimality_residual(ds, tolerance), _accounts(ds)
    ok = (residual <= tolerance) & (accounts <= tolerance) & (ds.nash_gap == 0)
    ok = ok & (given(ds, "leader_residual", 0) <= LEADER_TOLERANCE)
    parts = (
        measures.named(residual, "residual", "optimality residual, worked out again"),
        measures.named(accounts, "accounts", "largest error in stored prices, profits and costs"),
        measures.named(ok, "ok", "whether the period is a checked equilibrium"),
    )
    return xr.Dataset({part.name: part for part in parts})
