"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices, raised where they are too low to
support the outputs together, serve as a certificate: a wrong one can fail a period, but none can
pass a period that is not optimal. A leader's choice cannot be judged without solving, so for that
alone the solver's `leader_residual` is taken on trust.
"""

import numpy as np
import xarray as xr

from evosim.analysis import measures, network
from evosim.analysis.measures import given
from evosim.analysis.support import Moves, largest, least_gain, limit
from evosim.analysis.trade_audit import Trade, demand, margins, rates_of_change, usual, worth

LEADER_TOLERANCE = 1e-6
LIMITS = (
    ("shadow_price", "constraint_use", "constraint_limit", ["commodity"]),
    ("shared_price", "shared_use", "shared_limit", ["firm", "commodity"]),
)


def _excess(
    ds: xr.Dataset, use: xr.DataArray, limit: xr.DataArray, over: list[str]
) -> xr.DataArray:
    """How far each row is past its limit, over the size of its terms."""
    terms = use * ds.production
    gap, size = terms.sum(over) - limit, abs(terms).sum(over) + abs(limit)
    return (gap / size).where(gap != 0, 0).where(np.isfinite(limit), -1)


def optimality_residual(ds: xr.Dataset, tolerance: float = 1e-9) -> xr.DataArray:
    """Where the stored prices leave more than `tolerance`, higher ones are tried too."""
    value, cost, yardstick, rounding = margins(ds)
    x, before, (up, down) = ds.production, ds.previous_production, rates_of_change(ds)
    moves, pulls, errors, joined, least = [], [], [], xr.DataArray(False), ds.floor
    sound = (ds.floor <= x) & (x <= ds.capacity)
    if "sales" in ds:
        trade = Trade(ds, measures.supply(ds), tolerance)
        value, yardstick, rounding = trade.value, trade.yardstick, trade.rounding
        moves, errors, joined = trade.moves, trade.errors, trade.joined
        pulls, least = worth(trade.network.plant, -1), ds.floor.clip(min=0)
    net = value - cost
    for name, use, most, over in LIMITS:
        if name in ds:
            excess = _excess(ds, ds[use], ds[most], over)
            pull, error = limit(name, ds[name], ds[use], excess, tolerance)
            error = error.where(ds[name].notnull() | ds[most].isnull(), np.inf)
            pulls, errors = [*pulls, pull], [*errors, error]
            net = net - (ds[name] * ds[use]).sum("cap" if "firm" in over else "constraint")
            if "firm" in over:
                joined = joined | (excess >= -tolerance).any("cap")
    # With regions, what can be sold nowhere is worth -inf.
    sound = sound & (net < np.inf if "sales" in ds else np.isfinite(net))
    follows, present = ~measures.leading(ds), ds.floor.notnull()
    raising = (net - xr.where(x >= before, up, -down) + rounding) / yardstick
    cutting = (-net - xr.where(x <= before, down, -up) + rounding) / yardstick
    raising = raising.where((x < ds.capacity) & follows, -np.inf).where(sound, np.inf)
    cutting = cutting.where((x > least) & follows, -np.inf).where(sound, np.inf)
    outputs = Moves(raising.where(present), cutting.where(present), yardstick, pulls)
    residual = largest(least_gain([outputs, *moves], tolerance, joined), *errors)
    return residual.where(ds.residual.notnull())


def _accounts(ds: xr.Dataset) -> xr.DataArray:
    price, _, scale = demand(ds)
    x, before, (up, down) = ds.production, ds.previous_production, rates_of_change(ds)
    rate, duty = given(ds, "tax_rate", 0), given(ds, "tax_per_unit", 0)
    gross, earned, yardstick = (
        measures.takings(ds, price),
        measures.revenue(ds, price),
        usual(scale),
    )
    cost, transport = measures.production_cost(ds), network.transport_cost(ds)
    change = xr.where(x >= before, up * (x - before), down * (before - x))
    terms = yardstick * abs(x) + abs(earned) + abs(cost) + abs(transport) + change
    money = measures.total(terms, "commodity")
    mean_price = gross / measures.total(ds.sales, "region") if "sales" in ds else price
    figures = [
        (ds.price, price, scale),
        (ds.profit, measures.total(earned - cost - transport - change, "commodity"), money),
        (ds.cost_of_change, change, money),
        (given(ds, "producer_price", mean_price), (1 - rate) * mean_price - duty, yardstick),
        (given(ds, "tax_revenue", 0), rate * gross + duty * x, money),
    ]
    if "flow" in ds:
        figures.append((ds.flow, measures.total(ds.shipment), measures.total(abs(ds.shipment))))
    if "shared_usage" in ds:
        terms = (ds.shared_use * x).stack(output=["firm", "commodity"], create_index=False)
        used, size = measures.total(terms, "output"), abs(terms).sum("output")
        figures.append((ds.shared_usage, used, size))
    errors = (
        (abs(stored - right) / unit).where(stored != right, 0).fillna(np.inf).where(right.notnull())
        for stored, right, unit in figures
    )
    if ds.sizes["time"] != ds.attrs.get("planned_periods"):
        return largest(*errors)
    chained = before == x.shift(time=1).fillna(ds.initial)  # a whole run's periods must chain
    return largest(*errors).where(chained.all(["firm", "commodity"]), np.inf)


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
