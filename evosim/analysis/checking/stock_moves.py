"""The conditions on ramps, reserves, stores, investment and banks, wherever a plan is stored whole.

The file holds no value for a unit in store or in service, so `support` looks for values at which
no move gains. Money is in each period's own terms, for one unit of a rate.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from evosim.analysis import accounts, measures, network
from evosim.analysis.checking import stock_audit
from evosim.analysis.checking.plans import Plans
from evosim.analysis.checking.support import Moves, Pull
from evosim.analysis.checking.trade_audit import rates_of_change
from evosim.analysis.measures import duration, given, numbered
from evosim.market.catalogue import STOCKS

Flag = xr.DataArray | bool


def either_way(kind: str, which: xr.DataArray, cost: xr.DataArray) -> list[Pull]:
    return [Pull(f"{kind} up", which, cost), Pull(f"{kind} down", which, -cost)]


def ahead(pulls: list[Pull], following: Callable[[xr.DataArray], xr.DataArray]) -> list[Pull]:
    """What a move earns from the next period's prices, by carrying a unit over."""
    return [Pull(kind, at.roll(time=-1), -following(cost)) for kind, at, cost in pulls]


class Stocks:
    """`moves` are the stocks' own. An output pays `rent`, `pulls`, and `up` or `down` to change.

    `value` is that of a unit at the plant, and `using` the pulls on a move that uses one up.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        plans: Plans,
        value: xr.DataArray,
        using: list[Pull],
        yardstick: xr.DataArray,
        tolerance: float,
    ) -> None:
        self.ds = ds
        self.plans = plans
        self.yardstick = yardstick
        self.tolerance = tolerance
        x = ds.production
        self.moves: list[Moves] = []
        self.pulls: list[Pull] = []
        self.rent = given(ds, "scarcity_rent", 0)
        self.joined = xr.DataArray(False)
        self.up, self.down = (rate / duration(ds) for rate in rates_of_change(ds))
        self.may_rise = x < ds.capacity
        self.may_fall = xr.DataArray(True)
        if not any(key in ds for key in (*STOCKS, *stock_audit.LIMITS, "foresight")):
            return
        self.near = tolerance * stock_audit.volume(ds)
        self.each = numbered(x)
        self.may_rise = x < stock_audit.capacity(ds) - self.near
        if "added_capacity" in ds:
            self._plants()
        self._changes()
        if "cumulative_production" in ds:
            self._reserves()
        if "storage_level" in ds:
            self._stores(value, using)
        if "link_added_capacity" in ds:
            self._links()
        if "shared_bank" in ds:
            self._banks()

    def _add(
        self,
        gain: xr.DataArray,
        rises: Flag,
        falls: Flag,
        pulls: list[Pull],
        where: xr.DataArray,
        unit: xr.DataArray | None = None,
    ) -> None:
        unit = self.yardstick if unit is None else unit
        where = where & self.plans.stored & self.ds.profit.notnull()
        sides = (
            (gain / unit).where(where & rises, -np.inf),
            (-gain / unit).where(where & falls, -np.inf),
        )
        raising, cutting = xr.broadcast(*sides, *(pull.cost for pull in pulls))[:2]
        self.moves.append(Moves(raising, cutting, unit, pulls))

    def _changes(self) -> None:
        """A plan's first change falls on the output itself; a later one has a price of its own."""
        ds = self.ds
        later = self.plans.continues
        change = ds.production - ds.previous_production
        rise = given(ds, "max_increase", np.inf)
        fall = given(ds, "max_decrease", np.inf)
        rises = change < rise - self.near
        falls = -change < fall - self.near
        self.may_rise = self.may_rise & (rises | later)
        self.may_fall = falls | later
        if not later.any():
            return
        felt = later & ((self.up + self.down > 0) | (rise < np.inf) | (fall < np.inf))
        paid = either_way("change", self.each, 1.0 * felt)
        self.pulls += [*paid, *ahead(paid, self.plans.following_rate)]
        earned = either_way("change", self.each, -1.0 * felt)
        self._add(-xr.where(change >= -self.near, self.up, -self.down), rises, False, earned, felt)
        self._add(xr.where(change <= self.near, self.down, -self.up), False, falls, earned, felt)
        self.up = self.up.where(~later, 0)
        self.down = self.down.where(~later, 0)

    def _reserves(self) -> None:
        """A unit left in the ground costs this period's rent, and earns the next one's."""
        ds = self.ds
        following = self.plans.following
        limited = ds.cumulative_production.notnull()
        left = ds.reserves - ds.cumulative_production
        spare = left > duration(ds) * self.near + self.tolerance * abs(ds.cumulative_production)
        paid = [Pull("rent", self.each, 1.0 * limited)]
        self.pulls += paid
        pulls = [*paid, *ahead(paid, following)]
        self._add(following(self.rent) - self.rent, True, spare, pulls, limited)

    def _stores(self, value: xr.DataArray, using: list[Pull]) -> None:
        """The search for what a unit in store is worth starts from its value at the plant."""
        ds = self.ds
        near = self.near
        stores = measures.stores(self.ds)
        level = ds.storage_level
        rate = given(ds, "storage_rate", np.inf)
        efficiency = given(ds, "storage_efficiency", 1)
        value = value.where(stores, 0)
        giving = [pull._replace(cost=-pull.cost) for pull in using]
        held = either_way("held", self.each, 1.0 * stores)
        filling = [*using, *either_way("held", self.each, -efficiency * stores)]
        for amount, gain, pulls in (
            (ds.storage_in, (efficiency - 1) * value - given(ds, "storage_cost", 0), filling),
            (ds.storage_out, 0 * value, [*giving, *held]),
        ):
            self._add(gain, amount < rate - near, amount > near, pulls, stores)
        kept = (1 - given(ds, "storage_loss", 0)) ** duration(ds)
        near = near * duration(ds)

        def following(values: xr.DataArray) -> xr.DataArray:
            return self.plans.following(kept * values)

        room = level < ds.storage_capacity - near
        pulls = [*held, *ahead(held, following)]
        self._add(following(value) - value, room, level > near, pulls, stores)

    def _plants(self) -> None:
        ds = self.ds
        builds = np.isfinite(ds.investment_cost) | (ds.added_capacity > 0)
        builds = builds.any("time") if "time" in builds.dims else builds
        full = Pull("capacity", self.each, 1.0 * (builds & ~self.may_rise))
        self.pulls.append(full)
        self.may_rise = self.may_rise | builds
        earned = full._replace(cost=-given(ds, "availability", 1) * full.cost)
        self._investment("", xr.DataArray(0), earned, self.near, self.yardstick)

    def _links(self) -> None:
        ds = self.ds
        near = self.tolerance * stock_audit.link_volume(ds)
        full = network.excess(ds) >= -self.tolerance
        unit = (self.yardstick / given(ds, "bulk", 1) + 0 * ds.production).mean(
            ["firm", "commodity"]
        )
        earned = Pull("link", numbered(ds.link_price), -1.0 * full)
        self._investment("link_", ds.link_price, earned, near, unit)
        self.joined = self.joined | np.isfinite(ds.link_investment_cost).any("link")

    def _investment(
        self, kind: str, rent: xr.DataArray, earned: Pull, near: xr.DataArray, unit: xr.DataArray
    ) -> None:
        """A unit in service is worth its rents less its annuities, to the plan's end."""
        ds = self.ds
        plans = self.plans
        ordered = ds[f"{kind}ordered_capacity"]
        delay = given(ds, f"{kind}investment_delay", 0)
        offered = ds[f"{kind}investment_cost"] < np.inf
        kept = stock_audit.surviving(ds, kind)
        there = ordered.notnull()
        each = numbered(ordered)
        worth = either_way(f"{kind}service", each, 1.0 * there)
        pulls = [earned, *worth, *ahead(worth, lambda v: plans.following_rate(kept * v))]
        self._add(rent - accounts.annuity(ds, kind), True, True, pulls, there, unit)
        room = given(ds, f"{kind}investment_limit", np.inf) - ordered
        rises = offered & (stock_audit.delayed(room, delay) > near)
        falls = stock_audit.delayed(ordered, delay) > near
        arriving = there & (plans.position - delay >= plans.first)
        pulls = either_way(f"{kind}service", each, -1.0 * there)
        self._add(xr.zeros_like(ordered), rises, falls, pulls, arriving, unit)

    def permit_yardstick(self) -> xr.DataArray:
        """An error in a permit's price counts as it does for the output that feels it most."""
        use = abs(self.ds.shared_use)
        unit = (self.yardstick / use.where(use != 0)).min(["firm", "commodity"])
        return unit.fillna(self.yardstick.mean("commodity"))

    def _banks(self) -> None:
        """A banked permit costs this period's price, and earns the next one's."""
        ds = self.ds
        following = self.plans.following
        banking = ds.shared_banking > 0
        price = ds.shared_price
        spare = ds.shared_bank > self.tolerance * stock_audit.permit_volume(ds)
        paid = [Pull("shared_price", numbered(price), 1.0 * banking)]
        unit = self.permit_yardstick()
        self._add(
            following(price) - price, True, spare, [*paid, *ahead(paid, following)], banking, unit
        )
        self.joined = self.joined | banking.any("cap")
