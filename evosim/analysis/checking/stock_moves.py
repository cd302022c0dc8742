"""The conditions on ramps, reserves, stores, investment and banks, wherever a plan is stored whole.

The file holds no value for a unit in store or in service, so `support` looks for values at which
no move gains. Money is in each period's own terms, for one unit of a rate.
"""

import numpy as np
import xarray as xr

from evosim.analysis import measures, network
from evosim.analysis.checking import formulas
from evosim.analysis.checking.moves import Exposure, Moves, either_way, next_period
from evosim.analysis.checking.plans import Plans
from evosim.analysis.checking.selling import Selling
from evosim.analysis.measures import duration, given, numbered
from evosim.market.catalogue import STOCKS

Flag = xr.DataArray | bool
_BEYOND_PLAIN = (*STOCKS, "availability", "max_increase", "max_decrease", "foresight")


class Stocks:
    """The stocks' own `moves`, and what they mean for a move in output.

    That pays a `rent`, has `exposures`, and costs `per_increase` or `per_decrease` where it
    `may_rise` or `may_fall`. `joined` marks periods in which a stock's price bears on all firms.
    """

    def __init__(self, ds: xr.Dataset, plans: Plans, sold: Selling, tolerance: float) -> None:
        self.ds = ds
        self.plans = plans
        self.scale = sold.scale
        self.tolerance = tolerance
        self.moves: list[Moves] = []
        self.exposures: list[Exposure] = []
        self.rent = given(ds, "scarcity_rent", 0)
        self.joined = xr.DataArray(False)
        per_increase, per_decrease = formulas.costs_of_change(ds)
        self.per_increase = per_increase / duration(ds)
        self.per_decrease = per_decrease / duration(ds)
        self.may_rise = ds.production < ds.capacity
        self.may_fall = xr.DataArray(True)
        if not any(name in ds for name in _BEYOND_PLAIN):
            return

        self.slack = tolerance * formulas.volume(ds)  # a rate this near its bound is at it
        self.outputs = numbered(ds.production)
        self.may_rise = ds.production < formulas.capacity(ds) - self.slack
        if "added_capacity" in ds:
            self._plants()
        self._changes()
        if "cumulative_production" in ds:
            self._reserves()
        if "storage_level" in ds:
            self._stores(sold)
        if "link_added_capacity" in ds:
            self._links()
        if "shared_bank" in ds:
            self._banks()

    def _add(
        self,
        gain: xr.DataArray,
        exposures: list[Exposure],
        where: xr.DataArray,
        *,
        may_rise: Flag = True,
        may_fall: Flag = True,
        scale: xr.DataArray | None = None,
    ) -> None:
        """The moves in a choice of which one more unit earns `gain`."""
        scale = self.scale if scale is None else scale
        where = where & self.plans.stored & self.ds.profit.notnull()
        raising = (gain / scale).where(where & may_rise, -np.inf)
        cutting = (-gain / scale).where(where & may_fall, -np.inf)
        raising, cutting, *_ = xr.broadcast(raising, cutting, *(each.cost for each in exposures))
        self.moves.append(Moves(raising, cutting, scale, exposures))

    def _changes(self) -> None:
        """A plan's first change falls on the output itself; a later one has a price of its own."""
        ds = self.ds
        is_later = self.plans.continues
        change = ds.production - ds.previous_production
        most_rise = given(ds, "max_increase", np.inf)
        most_fall = given(ds, "max_decrease", np.inf)
        may_rise = change < most_rise - self.slack
        may_fall = -change < most_fall - self.slack
        self.may_rise = self.may_rise & (may_rise | is_later)
        self.may_fall = may_fall | is_later
        if not is_later.any():
            return

        is_costly = self.per_increase + self.per_decrease > 0
        matters = is_later & (is_costly | (most_rise < np.inf) | (most_fall < np.inf))
        paid = either_way("change", self.outputs, 1.0 * matters)
        self.exposures += [*paid, *next_period(paid, self.plans.following_rate)]
        earned = either_way("change", self.outputs, -1.0 * matters)
        cost_of_rise = xr.where(change >= -self.slack, self.per_increase, -self.per_decrease)
        cost_of_fall = xr.where(change <= self.slack, self.per_decrease, -self.per_increase)
        self._add(-cost_of_rise, earned, matters, may_rise=may_rise, may_fall=False)
        self._add(cost_of_fall, earned, matters, may_rise=False, may_fall=may_fall)
        self.per_increase = self.per_increase.where(~is_later, 0)
        self.per_decrease = self.per_decrease.where(~is_later, 0)

    def _reserves(self) -> None:
        """A unit left in the ground costs this period's rent, and earns the next one's."""
        ds = self.ds
        following = self.plans.following
        so_far = ds.cumulative_production
        is_limited = so_far.notnull()
        some_left = ds.reserves - so_far > duration(ds) * self.slack + self.tolerance * abs(so_far)
        paid = [Exposure("rent", self.outputs, 1.0 * is_limited)]
        self.exposures += paid
        gain = following(self.rent) - self.rent
        self._add(gain, [*paid, *next_period(paid, following)], is_limited, may_fall=some_left)

    def _stores(self, sold: Selling) -> None:
        """The search for what a unit in store is worth starts from its value at the plant."""
        ds = self.ds
        stores = measures.stores(ds)
        rate = given(ds, "storage_rate", np.inf)
        efficiency = given(ds, "storage_efficiency", 1)
        value = sold.value.where(stores, 0)
        held = either_way("held", self.outputs, 1.0 * stores)
        filling = [exposure.opposite() for exposure in sold.exposures]
        filling += either_way("held", self.outputs, -efficiency * stores)
        for amount, gain, exposures in (
            (ds.storage_in, (efficiency - 1) * value - given(ds, "storage_cost", 0), filling),
            (ds.storage_out, 0 * value, [*sold.exposures, *held]),
        ):
            may_rise = amount < rate - self.slack
            self._add(gain, exposures, stores, may_rise=may_rise, may_fall=amount > self.slack)

        kept = (1 - given(ds, "storage_loss", 0)) ** duration(ds)

        def following(values: xr.DataArray) -> xr.DataArray:
            return self.plans.following(kept * values)

        slack = self.slack * duration(ds)
        self._add(
            following(value) - value,
            [*held, *next_period(held, following)],
            stores,
            may_rise=ds.storage_level < ds.storage_capacity - slack,
            may_fall=ds.storage_level > slack,
        )

    def _plants(self) -> None:
        """Where a firm may build, its capacity is a limit with a price, and no longer a bound."""
        ds = self.ds
        builds = np.isfinite(ds.investment_cost) | (ds.added_capacity > 0)
        if "time" in builds.dims:
            builds = builds.any("time")
        full = Exposure("capacity", self.outputs, 1.0 * (builds & ~self.may_rise))
        self.exposures.append(full)
        self.may_rise = self.may_rise | builds
        earned = full._replace(cost=-given(ds, "availability", 1) * full.cost)
        self._investment("", xr.DataArray(0), earned, self.slack, self.scale)

    def _links(self) -> None:
        ds = self.ds
        slack = self.tolerance * formulas.link_volume(ds)
        is_full = network.excess(ds) >= -self.tolerance
        per_load = self.scale / given(ds, "bulk", 1) + 0 * ds.production  # NaN for absent firms
        earned = Exposure("link", numbered(ds.link_price), -1.0 * is_full)
        self._investment(
            "link_", ds.link_price, earned, slack, per_load.mean(["firm", "commodity"])
        )
        self.joined = self.joined | np.isfinite(ds.link_investment_cost).any("link")

    def _investment(
        self,
        prefix: str,
        rent: xr.DataArray,
        earned: Exposure,
        slack: xr.DataArray,
        scale: xr.DataArray,
    ) -> None:
        """A unit in service is worth its rents less its annuities, to the plan's end."""
        ds = self.ds
        plans = self.plans
        ordered = ds[f"{prefix}ordered_capacity"]
        exists = ordered.notnull()
        kept = formulas.surviving(ds, prefix)
        worth = either_way(f"{prefix}service", numbered(ordered), 1.0 * exists)
        worth_next = next_period(worth, lambda values: plans.following_rate(kept * values))
        gain = rent - formulas.annuity(ds, prefix)
        self._add(gain, [earned, *worth, *worth_next], exists, scale=scale)

        # An order is judged in the period in which it arrives.
        delay = given(ds, f"{prefix}investment_delay", 0)
        is_offered = ds[f"{prefix}investment_cost"] < np.inf
        room = given(ds, f"{prefix}investment_limit", np.inf) - ordered
        self._add(
            xr.zeros_like(ordered),
            [exposure.opposite() for exposure in worth],
            exists & (plans.position - delay >= plans.first),
            may_rise=is_offered & (formulas.delayed(room, delay) > slack),
            may_fall=formulas.delayed(ordered, delay) > slack,
            scale=scale,
        )

    def _banks(self) -> None:
        """A banked permit costs this period's price, and earns the next one's."""
        ds = self.ds
        following = self.plans.following
        banking = ds.shared_banking > 0
        price = ds.shared_price
        paid = [Exposure("shared_price", numbered(price), 1.0 * banking)]
        self._add(
            following(price) - price,
            [*paid, *next_period(paid, following)],
            banking,
            may_fall=ds.shared_bank > self.tolerance * formulas.permit_volume(ds),
            scale=formulas.limit_price_size(ds.shared_use, self.scale),
        )
        self.joined = self.joined | banking.any("cap")
