"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices, raised where they are too low to
support the outputs together, serve as a certificate: a wrong one can fail a period, but none can
pass a period that is not optimal. A leader's choice cannot be judged without solving, so for that
alone the solver's `leader_residual` is taken on trust. So is its `residual`, for outputs and
stocks that were chosen for a plan of which only the first periods are stored.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from evosim.analysis import accounts, measures, network
from evosim.analysis.batches import by_batch
from evosim.analysis.checking import stock_audit
from evosim.analysis.checking.alike import alike_runs
from evosim.analysis.checking.plans import Plans, chained, is_whole, unbroken
from evosim.analysis.checking.stock_moves import Stocks
from evosim.analysis.checking.support import Moves, largest, least_gain, limit
from evosim.analysis.checking.trade_audit import (
    Trade,
    bids,
    demand,
    margins,
    rates_of_change,
    usual,
    worth,
)
from evosim.analysis.measures import given
from evosim.market.catalogue import STOCKS
from evosim.trajectory.members import PERIOD_ORDER, REGIONAL

LEADER_TOLERANCE = 1e-6
LONG_NAMES = {
    "residual": "optimality residual, worked out again",
    "accounts": "largest error in prices, accounts and stocks",
    "ok": "whether the period is a checked equilibrium",
    "trusted": "whether `ok` relies on the solver for periods that this Dataset lacks",
}
LIMITS = (
    ("shadow_price", "constraint_use", "constraint_limit", ["commodity"]),
    ("shared_price", "shared_use", "shared_limit", ["firm", "commodity"]),
)


def _excess(
    ds: xr.Dataset, use: xr.DataArray, limit: xr.DataArray, over: list[str]
) -> xr.DataArray:
    """How far each row is past its limit, over the size of its terms."""
    terms = use * ds.production
    gap = terms.sum(over) - limit
    size = abs(terms).sum(over) + abs(limit)
    return (gap / size).where(gap != 0, 0).where(np.isfinite(limit), -1)


def optimality_residual(
    ds: xr.Dataset, tolerance: float = 1e-9, plans: Plans | None = None
) -> xr.DataArray:
    """Where the stored prices leave more than `tolerance`, higher ones are tried too.

    Outputs and stocks are judged only in periods whose plan is stored whole.
    """
    value, cost, yardstick, rounding = margins(ds)
    x = ds.production
    before = ds.previous_production
    plans = plans or Plans(ds)
    moves = []
    errors = []
    least = ds.floor
    regional = "region" in ds.dims
    ceiling = np.inf if "added_capacity" in ds else ds.capacity  # `stock_audit` tests that bound
    sound = (ds.floor <= x) & (x <= ceiling)
    if regional:
        trade = Trade(ds, measures.supply(ds), tolerance)
        value = trade.value
        yardstick = trade.yardstick
        rounding = trade.rounding
        moves = trade.moves
        errors = trade.errors
        joined = trade.joined
        pulls = worth(trade.network.plant, -1)
        least = ds.floor.clip(min=0)
        if "storage_in" in ds:
            least = least.where(~measures.stores(ds), ds.floor)
    else:
        pulls, joined = bids(ds)
    using = [pull._replace(cost=-pull.cost) for pull in pulls]
    stocks = Stocks(ds, plans, value, using, yardstick, tolerance)
    net = value - cost - stocks.rent
    up = stocks.up
    down = stocks.down
    pulls = [*pulls, *stocks.pulls]
    joined = joined | stocks.joined
    for name, use, most, over in LIMITS:
        if name in ds:
            excess = _excess(ds, ds[use], ds[most], over)
            price = ds[name]
            if "shared_bank" in ds and "firm" in over:  # `Stocks` judges a bank's price
                excess = excess.where(~((ds.shared_banking > 0) & (ds[most] < np.inf)), 0)
                price = price.where(abs(price) > tolerance * stocks.permit_yardstick(), 0)
            pull, error = limit(name, price, ds[use], excess, tolerance)
            error = error.where(ds[name].notnull() | ds[most].isnull(), np.inf)
            pulls = [*pulls, pull]
            errors = [*errors, error]
            net = net - (ds[name] * ds[use]).sum("cap" if "firm" in over else "constraint")
            if "firm" in over:
                joined = joined | (excess >= -tolerance).any("cap")
    # With regions, what can be sold nowhere is worth -inf.
    sound = sound & (net < np.inf if regional else np.isfinite(net))
    follows = ~measures.leading(ds) & plans.stored
    present = ds.floor.notnull()
    raising = (net - xr.where(x >= before, up, -down) + rounding) / yardstick
    cutting = (-net - xr.where(x <= before, down, -up) + rounding) / yardstick
    raising = raising.where(stocks.may_rise & follows, -np.inf).where(sound, np.inf)
    cutting = cutting.where((x > least) & stocks.may_fall & follows, -np.inf).where(sound, np.inf)
    outputs = Moves(raising.where(present), cutting.where(present), yardstick, pulls)
    first = plans.first if plans.continues.any() else None
    gain = least_gain([outputs, *moves, *stocks.moves], tolerance, joined, first)
    residual = largest(gain, *errors, ds.residual.where(~plans.stored))
    return residual.where(ds.residual.notnull())


def _accounts(ds: xr.Dataset) -> xr.DataArray:
    price, _, scale = demand(ds)
    x = ds.production
    before = ds.previous_production
    up, down = rates_of_change(ds)
    length = measures.duration(ds)
    rate = given(ds, "tax_rate", 0)
    duty = given(ds, "tax_per_unit", 0)
    gross = accounts.takings(ds, price)
    earned = accounts.revenue(ds, price)
    yardstick = usual(scale)
    cost = accounts.costs(ds)
    transport = network.transport_cost(ds)
    change = xr.where(x >= before, up * (x - before), down * (before - x))
    moved = length * (abs(x) + given(ds, "storage_in", 0) + given(ds, "storage_out", 0))
    terms = yardstick * moved + abs(earned) + abs(cost) + abs(transport) + change
    money = measures.total(terms, "commodity")
    mean_price = price
    if "region" in ds.dims:
        sold = measures.total(ds.sales, "region")
        mean_price = gross / (length * sold.where(abs(sold) > 1e-6 * abs(ds.sales).sum("region")))
    figures = [
        (ds.price, price, scale),
        (ds.profit, measures.total(earned - cost - transport - change, "commodity"), money),
        (ds.cost_of_change, change, money),
        (given(ds, "producer_price", mean_price), (1 - rate) * mean_price - duty, yardstick),
        (given(ds, "tax_revenue", 0), rate * gross + duty * length * x, money),
    ]
    if "flow" in ds:
        figures.append((ds.flow, measures.total(ds.shipment), measures.total(abs(ds.shipment))))
    if "shared_usage" in ds:
        terms = (ds.shared_use * x).stack(output=["firm", "commodity"], create_index=False)
        used = measures.total(terms, "output")
        size = abs(terms).sum("output")
        figures.append((ds.shared_usage, used, size))
    errors = [
        (abs(stored - right) / unit).where(stored != right, 0).fillna(np.inf).where(right.notnull())
        for stored, right, unit in figures
    ]
    worst = largest(*errors, *stock_audit.errors(ds)).where(ds.residual.notnull())
    return worst.where(chained(ds), np.inf) if is_whole(ds) else worst


def audit(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    """Runs are judged all at once, unless they have plans, orders or regions of their own."""
    if "plan" in ds.variables or PERIOD_ORDER in ds.variables or REGIONAL in ds.variables:
        return by_batch(lambda batch: _by_shape(batch, tolerance), ds)
    return _at_once(ds, tolerance, Plans(ds))


def _by_shape(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    dims = measures.run_dims(ds)
    like = ds.residual.transpose(*dims, "time")
    found = {name: np.full(like.shape, np.nan) for name in ("residual", "accounts")}
    found["ok"] = np.zeros(like.shape, bool)
    if _has_memory(ds):
        found["trusted"] = np.zeros(like.shape, bool)
    for members, runs in alike_runs(ds):
        for name, verdicts in _at_once(runs, tolerance, Plans(runs, alike=True)).items():
            for member, values in zip(members, verdicts.values, strict=True):
                found[str(name)][tuple(member.position.values())][member.kept["time"]] = values
    return _labelled({name: like.copy(data=values) for name, values in found.items()})


def _has_memory(ds: xr.Dataset) -> bool:
    return any(name in ds for name in ("foresight", *STOCKS))


def _labelled(found: Mapping[str, xr.DataArray]) -> xr.Dataset:
    return xr.Dataset({n: measures.named(values, n, LONG_NAMES[n]) for n, values in found.items()})


def _at_once(ds: xr.Dataset, tolerance: float, plans: Plans) -> xr.Dataset:
    residual = optimality_residual(ds, tolerance, plans)
    errors = _accounts(ds)
    ok = (residual <= tolerance) & (errors <= tolerance) & (ds.nash_gap == 0)
    ok = ok & (given(ds, "leader_residual", 0) <= LEADER_TOLERANCE)
    found = {"residual": residual, "accounts": errors, "ok": ok}
    if _has_memory(ds):
        found["trusted"] = (~plans.stored | ~unbroken(ds)) & ds.residual.notnull()
    return _labelled(found)
