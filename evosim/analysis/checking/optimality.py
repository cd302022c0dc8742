"""Whether any firm would gain by a small move, in its outputs, its trade or its stocks."""

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.checking import coverage, limits, selling, trade
from evosim.analysis.checking.errors import largest
from evosim.analysis.checking.moves import Exposure, Moves
from evosim.analysis.checking.plans import Plans
from evosim.analysis.checking.selling import Selling
from evosim.analysis.checking.stock_moves import Stocks
from evosim.analysis.checking.support import least_gain


def optimality_residual(
    ds: xr.Dataset, tolerance: float = 1e-9, plans: Plans | None = None
) -> xr.DataArray:
    """Each period's largest gain from a move, or error in a limit, without units.

    Where the stored prices leave more than `tolerance`, higher ones are tried too. Outputs and
    stocks are judged only in periods whose plan is stored whole.
    """
    coverage.require_lines(ds)
    plans = plans or Plans(ds)
    margins = selling.margins_of(ds)
    if "region" in ds.dims:
        sold = trade.over_links(ds, margins, measures.supply(ds), tolerance)
    else:
        sold = selling.in_one_region(ds, margins)
    stocks = Stocks(ds, plans, sold, tolerance)

    marginal_profit = sold.value - margins.cost - stocks.rent
    exposures = [*sold.exposures, *stocks.exposures]
    errors = list(sold.errors)
    joined = sold.joined | stocks.joined
    for limit in coverage.limits(ds):
        judged = limits.judge(ds, limit, sold.scale, tolerance)
        marginal_profit = marginal_profit - judged.charge
        exposures.append(judged.exposure)
        errors.append(judged.error)
        joined = joined | judged.joined

    outputs = _output_moves(ds, marginal_profit, exposures, sold, stocks)
    plan_start = plans.first if plans.continues.any() else None
    gain = least_gain([outputs, *sold.moves, *stocks.moves], tolerance, joined, plan_start)
    trusted = ds.residual.where(~plans.stored)
    return largest(gain, *errors, trusted).where(ds.residual.notnull())


def _output_moves(
    ds: xr.Dataset,
    marginal_profit: xr.DataArray,
    exposures: list[Exposure],
    sold: Selling,
    stocks: Stocks,
) -> Moves:
    """A move away from the previous output pays the cost of change, and one towards it saves it."""
    output = ds.production
    previous = ds.previous_production
    cost_of_raising = xr.where(output >= previous, stocks.per_increase, -stocks.per_decrease)
    cost_of_cutting = xr.where(output <= previous, stocks.per_decrease, -stocks.per_increase)
    raising = (marginal_profit - cost_of_raising + sold.rounding) / sold.scale
    cutting = (-marginal_profit - cost_of_cutting + sold.rounding) / sold.scale

    is_judged = ~measures.leading(ds) & stocks.plans.stored
    raising = raising.where(stocks.may_rise & is_judged, -np.inf)
    cutting = cutting.where((output > _least_output(ds)) & stocks.may_fall & is_judged, -np.inf)

    is_sound = _is_sound(ds, marginal_profit)
    present = ds.floor.notnull()
    raising = raising.where(is_sound, np.inf).where(present)
    cutting = cutting.where(is_sound, np.inf).where(present)
    return Moves(raising, cutting, sold.scale, exposures)


def _least_output(ds: xr.Dataset) -> xr.DataArray:
    """With regions, a firm can undo only what it has made, or may buy."""
    if "region" not in ds.dims:
        return ds.floor
    least = ds.floor.clip(min=0)
    return least.where(~measures.stores(ds), ds.floor) if measures.has_stores(ds) else least


def _is_sound(ds: xr.Dataset, marginal_profit: xr.DataArray) -> xr.DataArray:
    """Whether an output is within its bounds, and has a marginal profit."""
    most = np.inf if "added_capacity" in ds else ds.capacity  # its line tests that bound
    is_within = (ds.floor <= ds.production) & (ds.production <= most)
    if "region" in ds.dims:  # what can be sold nowhere is worth -inf
        return is_within & (marginal_profit < np.inf)
    return is_within & np.isfinite(marginal_profit)
