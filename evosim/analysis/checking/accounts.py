"""Whether the stored prices, profits and stocks follow from the stored choices."""

import numpy as np
import xarray as xr

from evosim.analysis import margins, measures
from evosim.analysis.checking import coverage, formulas, plans
from evosim.analysis.checking.errors import largest, mismatch
from evosim.analysis.checking.line import Basis
from evosim.analysis.measures import OWN_DIMS, total


def largest_error(ds: xr.Dataset) -> xr.DataArray:
    """In each period, over the size of its terms."""
    price, _, price_size = formulas.demand(ds)
    commodity_size = formulas.by_commodity(price_size)
    earned = formulas.takings(ds, margins.received(ds, price))
    turnover = commodity_size * measures.duration(ds) * measures.throughput(ds)

    profit = total(earned, "commodity")
    money_size = total(turnover + abs(earned), "commodity")
    for payment in coverage.payments(ds):
        profit = profit - _by_firm(payment)
        money_size = money_size + _by_firm(abs(payment))

    worst = largest(
        mismatch(ds.price, price, price_size),
        mismatch(ds.profit, profit, money_size),
        *coverage.errors(ds, Basis(ds, price, commodity_size, money_size)),
    )
    worst = worst.where(ds.residual.notnull())
    return worst.where(plans.chained(ds), np.inf) if plans.is_whole(ds) else worst


def _by_firm(amounts: xr.DataArray) -> xr.DataArray:
    return amounts.sum([dim for dim in amounts.dims if dim in {*OWN_DIMS} - {"time", "firm"}])
