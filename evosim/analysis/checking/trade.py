"""The conditions on sales and shipments, whatever it is that the firms have to sell.

A firm values a unit at each place at its best netback, and no sale or shipment may gain.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from evosim.analysis import measures, network
from evosim.analysis.checking.errors import complementarity
from evosim.analysis.checking.formulas import by_commodity
from evosim.analysis.checking.moves import Exposure, Moves, either_way, to_limits
from evosim.analysis.checking.selling import ROUNDING, Margins, Selling, bids
from evosim.analysis.measures import given
from evosim.analysis.network import Network, picked


class _Choice(NamedTuple):
    """Sales or shipments. `gain` is NaN between two places from which nothing can be sold."""

    amount: xr.DataArray
    least: xr.DataArray | float
    allowed: xr.DataArray
    gain: xr.DataArray
    exposures: list[Exposure]


def over_links(ds: xr.Dataset, margins: Margins, supply: xr.DataArray, tolerance: float) -> Selling:
    places = Network(ds)
    ds = places.ds
    present = ds.production.notnull()
    has_market = (ds.demand_quantity > 0) | measures.line(ds)[1].notnull()
    earned = margins.revenue.fillna(np.inf).where(has_market & present, -np.inf)
    exists = ds.link_from.notnull() & (ds.link_from != "") if "link_from" in ds else False
    may_grow = given(ds, "link_investment_cost", np.inf) < np.inf
    is_open = ((network.capacity(ds) > 0) | may_grow) & exists
    netbacks = places.netbacks(earned, is_open & present)

    bid, is_idle = bids(ds)
    sales = _Choice(
        ds.sales,
        least=-measures.may_buy(ds),
        allowed=has_market,
        gain=earned - picked(netbacks, places.market),
        exposures=[*either_way("value", places.market, 1), *bid],
    )
    overload = network.excess(ds)
    arrived = places.arriving * picked(netbacks, places.end)
    shipments = _Choice(
        ds.shipment,
        least=0,
        allowed=is_open,
        gain=arrived - places.fare - picked(netbacks, places.start),
        exposures=[
            to_limits("link", ds.link_price, given(ds, "bulk", 1), overload, tolerance),
            *either_way("value", places.start, 1),
            *either_way("value", places.end, -places.arriving),
        ],
    )

    scale = by_commodity(margins.scale)
    rounding = ROUNDING * by_commodity(margins.price_size)
    is_full = (overload >= -tolerance) & is_open
    return Selling(
        value=picked(netbacks, places.plant),
        scale=scale,
        rounding=rounding,
        exposures=either_way("value", places.plant, -1),
        joined=is_full.any("link") | is_idle,
        moves=[
            _moves(sales, margins.scale, ROUNDING * margins.price_size, present),
            _moves(shipments, scale, rounding, present),
        ],
        errors=[
            places.imbalance(supply),
            complementarity(ds.link_price, overload),
            xr.where(ds.link_price.isnull() & exists, np.inf, 0),
        ],
    )


def _moves(
    choice: _Choice, scale: xr.DataArray, rounding: xr.DataArray, present: xr.DataArray
) -> Moves:
    """An amount beyond its bounds shows as an infinite gain."""
    amount, least, allowed, gain, exposures = choice
    may_rise = allowed & (gain > -np.inf)
    may_fall = amount > xr.where(allowed, least, 0)
    is_feasible = xr.where(allowed, amount >= least, amount.fillna(0) == 0)
    raising = ((gain + rounding) / scale).where(may_rise, -np.inf)
    cutting = ((rounding - gain) / scale).fillna(np.inf).where(may_fall, -np.inf)
    cutting = cutting.where(is_feasible, np.inf)
    return Moves(raising.where(present), cutting.where(present), scale, exposures)
