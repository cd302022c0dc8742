"""The conditions on sales and shipments, whatever it is that the firms have to sell."""

import numpy as np
import xarray as xr

from evosim.analysis import accounts, measures
from evosim.analysis.checking.support import Moves, Pull, largest, least_gain, limit
from evosim.analysis.measures import given, total
from evosim.analysis.network import Network, capacity, picked
from evosim.analysis.network import excess as link_excess

ROUNDING = 4e-16  # of the price: what a marginal profit cannot be known to
MOST_LEVERAGE = 1000  # how many times marginal revenue and cost the yardstick may be


def demand(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The price, its fall, and its usual size: on a line, the price may be 0."""
    price, slope = measures.inverse_demand(ds, total(measures.sales(ds)))
    return price, slope, measures.price_scale(ds, price)


def usual(scale: xr.DataArray) -> xr.DataArray:
    """A commodity's yardstick away from its markets; the others' if it has none."""
    if "region" not in scale.dims:
        return scale
    mean = scale.mean("region")
    return mean.fillna(mean.mean("commodity")).fillna(1)


def rates_of_change(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    either = ds.cost_per_change
    return given(ds, "cost_per_increase", either), given(ds, "cost_per_decrease", either)


def margins(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray, xr.DataArray]:
    """Marginal revenue and cost, what errors are measured by, and what rounding may hide.

    The yardstick does not follow a price that runs away from marginal revenue and cost.
    """
    price, slope, scale = demand(ds)
    x = ds.production
    sold = measures.sales(ds)
    change = np.maximum(*rates_of_change(ds))
    exposed = slope * measures.owner_total(ds, (1 - given(ds, "tax_rate", 0)) * sold)
    felt = given(ds, "conduct", 1) * measures.with_substitutes(ds, exposed, back=True)
    revenue = accounts.received(ds, price) - felt
    cost = accounts.marginal_cost(ds) + given(ds, "tax_per_unit", 0)
    costs = total(abs(x) * (abs(cost) + change))
    stakes = total(abs(sold * revenue)) / total(abs(sold)) + costs / total(abs(x))
    limited = measures.line(ds)[0].isnull() & (costs > 0) & (MOST_LEVERAGE * stakes < scale)
    return revenue, cost, scale.where(~limited, MOST_LEVERAGE * stakes), ROUNDING * scale


def worth(nodes: xr.DataArray, units: xr.DataArray | float) -> list[Pull]:
    """For a move that uses up `units` at these nodes, whose values may go either way."""
    cost = xr.DataArray(units)
    return [Pull("value up", nodes, cost), Pull("value down", nodes, -cost)]


def bids(ds: xr.Dataset) -> tuple[list[Pull], xr.DataArray]:
    """The pull on sales where nothing is traded, and the periods in which there is such a market.

    A store may be ready to pay more there than consumers, and still find no seller.
    """
    if "storage_in" not in ds:
        return [], xr.DataArray(False)
    traded = total(abs(measures.sales(ds))) > measures.NOISE * measures.saturation(ds)
    idle = measures.emptied(ds) & ~traded
    pull = Pull("bid", measures.numbered(idle), (given(ds, "tax_rate", 0) - 1) * idle)
    return [pull], largest(idle) > 0


class Trade:
    """A firm values a unit at each place at its best netback, and no sale or shipment may gain.

    `errors` are those of balances and capacities, and `value` is that of a unit at the plant.
    """

    def __init__(self, ds: xr.Dataset, supply: xr.DataArray, tolerance: float) -> None:
        self.network = network = Network(ds)
        ds, present = network.ds, ds.production.notnull()
        revenue, _, yardstick, rounding = margins(ds)
        self.yardstick = usual(yardstick)
        self.rounding = ROUNDING * usual(demand(ds)[2])
        market = (ds.demand_quantity > 0) | measures.line(ds)[1].notnull()
        earned = revenue.fillna(np.inf).where(market & present, -np.inf)
        linked = ds.link_from.notnull() & (ds.link_from != "") if "link_from" in ds else False
        may_grow = given(ds, "link_investment_cost", np.inf) < np.inf
        open_ = ((capacity(ds) > 0) | may_grow) & linked
        values = network.netbacks(earned, open_ & present)
        self.value = picked(values, network.plant)

        excess = link_excess(ds)
        full, overload = limit("link", ds.link_price, given(ds, "bulk", 1), excess, tolerance)
        self.joined = ((excess >= -tolerance) & open_).any("link")
        unknown = xr.where(ds.link_price.isnull() & linked, np.inf, 0)
        self.errors = [network.imbalance(supply), overload, unknown]

        def moves(
            amount: xr.DataArray,
            net: xr.DataArray,
            allowed: xr.DataArray,
            units: tuple[xr.DataArray, xr.DataArray],
            pulls: list[Pull],
            least: xr.DataArray | float = 0,
        ) -> Moves:
            """`net` is NaN between two places from which nothing can be sold."""
            unit, hidden = units
            raising = ((net + hidden) / unit).where(allowed & (net > -np.inf), -np.inf)
            cutting = (
                ((hidden - net) / unit)
                .fillna(np.inf)
                .where(amount > xr.where(allowed, least, 0), -np.inf)
            )
            sound = xr.where(allowed, amount >= least, amount.fillna(0) == 0)
            return Moves(
                raising.where(present), cutting.where(sound, np.inf).where(present), unit, pulls
            )

        selling = earned - picked(values, network.market)
        arrived = network.arriving * picked(values, network.end)
        sending = arrived - network.fare - picked(values, network.start)
        carried = [full, *worth(network.start, 1), *worth(network.end, -network.arriving)]
        bid, idle = bids(ds)
        sold = [*worth(network.market, 1), *bid]
        self.joined = self.joined | idle
        self.moves = [
            moves(ds.sales, selling, market, (yardstick, rounding), sold, -measures.may_buy(ds)),
            moves(ds.shipment, sending, open_, (self.yardstick, self.rounding), carried),
        ]


def trade_residual(ds: xr.Dataset, supply: xr.DataArray, tolerance: float = 1e-9) -> xr.DataArray:
    """How far firms are from selling `supply` as well as they can. Outputs are not judged."""
    trade = Trade(ds, supply, tolerance)
    residual = largest(least_gain(trade.moves, tolerance, trade.joined), *trade.errors)
    return residual.where(ds.residual.notnull())
