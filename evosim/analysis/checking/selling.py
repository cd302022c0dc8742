"""What one more unit earns in each market, and what it costs to make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from evosim.analysis import margins, measures
from evosim.analysis.checking import coverage, formulas
from evosim.analysis.checking.errors import largest
from evosim.analysis.checking.moves import Exposure, Moves
from evosim.analysis.measures import given, total

ROUNDING = 4e-16  # of the price: what a marginal profit cannot be known to
MOST_SCALE = 1000  # times marginal revenue and cost, however far the price runs away from those


class Margins(NamedTuple):
    """`revenue` is by firm and market, `cost` by firm and commodity, and the sizes by market."""

    revenue: xr.DataArray
    cost: xr.DataArray
    scale: xr.DataArray  # what errors in marginal profit are measured by
    price_size: xr.DataArray


class Selling(NamedTuple):
    """What becomes of a unit at a firm's plant. `exposures` are those of making one more."""

    value: xr.DataArray
    scale: xr.DataArray  # by commodity
    rounding: xr.DataArray  # what that may hide of a marginal profit
    exposures: Sequence[Exposure]
    joined: xr.DataArray  # the periods in which one price bears on several firms
    moves: Sequence[Moves] = ()  # those of sales and shipments
    errors: Sequence[xr.DataArray] = ()  # in their balances and limits


def margins_of(ds: xr.Dataset) -> Margins:
    """marginal revenue = the price received − conduct · slope · the owner's sales after tax"""
    price, slope, price_size = formulas.demand(ds)
    sales = measures.sales(ds)
    untaxed = (1 - given(ds, "tax_rate", 0)) * sales
    price_effect = slope * measures.owner_total(ds, untaxed)
    price_effect = measures.with_substitutes(ds, price_effect, back=True)
    revenue = margins.received(ds, price) - given(ds, "conduct", 1) * price_effect
    cost = sum(coverage.charges(ds), margins.marginal_cost(ds))

    made = abs(ds.production)
    outlay = total(made * (abs(cost) + np.maximum(*formulas.costs_of_change(ds))))
    mean_revenue = total(abs(sales * revenue)) / total(abs(sales))
    most = MOST_SCALE * (mean_revenue + outlay / total(made))
    is_curved = measures.line(ds)[0].isnull()
    runs_away = is_curved & (outlay > 0) & (most < price_size)
    return Margins(revenue, cost, price_size.where(~runs_away, most), price_size)


def in_one_region(ds: xr.Dataset, found: Margins) -> Selling:
    exposures, joined = bids(ds)
    return Selling(found.revenue, found.scale, ROUNDING * found.price_size, exposures, joined)


def bids(ds: xr.Dataset) -> tuple[list[Exposure], xr.DataArray]:
    """The exposure of sales where nothing is traded, and the periods that have such a market.

    A firm that may buy can be ready to pay more there than consumers, and still find no seller.
    """
    if not measures.has_stores(ds):
        return [], xr.DataArray(False)
    traded = total(abs(measures.sales(ds))) > measures.NOISE * measures.saturation(ds)
    idle = measures.emptied(ds) & ~traded
    earned = (1 - given(ds, "tax_rate", 0)) * idle
    return [Exposure("bid", measures.numbered(idle), -earned)], largest(idle) > 0
