"""All that firms can do in a window, and the costs that are linear in it, whatever the demand.

Every array runs over periods first.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from tests.judges.quadratic import ABSENT, Array, Program
from tests.judges.stored_inputs import Stored, order_periods


def by_link(values: Array) -> Array:
    """From (period, link) to the axes of shipments."""
    return values[:, None, :, None]


def by_period(values: Array, like: Array) -> Array:
    return values.reshape(-1, *(1,) * (like.ndim - 1))


def _throughout(ever: Array) -> Array:
    return np.broadcast_to(ever.any(axis=0), ever.shape)


def _at_first(values: Array) -> Array:
    return np.concatenate([values[:1], np.zeros_like(values[1:])])


class Plans(Program):
    """The periods of `given`, which start from the state that the first of them inherits."""

    def __init__(self, given: Stored) -> None:
        super().__init__()
        self.given = given
        self.money = float(np.nanmean(np.fmax(given.demand_price, given.demand_intercept)))
        sizes = np.fmax(given.demand_quantity, given.demand_intercept / given.demand_slope)
        self.quantity = float(np.nanmean(sizes))
        elapsed = given.duration.cumsum() - given.duration
        # Dividing all by one number changes no plan, and keeps the solvers' tolerances in scale.
        self.discount = (1 + given.interest) ** -elapsed / given.duration.mean()
        self.weight = self.discount * given.duration
        self.added, self.ordered = self._investment("")
        self.link_added, self.link_ordered = self._investment("link_")
        self._production()
        self._reserves()
        self._changes()
        self._storage()
        self._trade()
        self._limits()
        self._banks()

    def pay(self, rates: Array, prices: Any) -> None:
        """A running cost, which lasts the period and is discounted."""
        self.charge(rates, by_period(self.weight, rates) * prices)

    def _stock(self, stock: Array, kept: Array, last: Array, inflow: Any = 0.0) -> Array:
        """Rows of: stock - kept · last stock = inflow. Callers add what else moves it."""
        rows = self.equal.rows(stock != ABSENT, _at_first(kept * last) + inflow)
        self.equal.add(rows, stock)
        self.equal.add(rows[1:], stock[:-1], -kept[1:])
        return rows

    def _investment(self, kind: str) -> tuple[Array, Array]:
        cost, limit, delay, depreciation, last, arriving = (
            getattr(self.given, kind + name)
            for name in (
                *(f"investment_{key}" for key in ("cost", "limit", "delay", "depreciation")),
                *("last_added", "arriving"),
            )
        )
        placed = order_periods(delay)
        in_time = by_period(np.arange(len(delay)), delay) + delay < len(delay)
        ordered = self.variables(np.isfinite(cost) & (limit > 0) & in_time, 0, limit)
        new = np.where(placed >= 0, np.take_along_axis(ordered, placed.clip(0), axis=0), ABSENT)
        pending = np.where(placed < 0, arriving, 0)
        begun = (new != ABSENT) | (pending > 0) | (last[:1] > 0)
        added = self.variables(np.logical_or.accumulate(begun), -np.inf)
        kept = (1 - depreciation) ** by_period(self.given.last_duration, cost)
        self.equal.add(self._stock(added, kept, last, pending), new, -1)
        self.pay(added, np.where(np.isfinite(cost), cost, 0))
        return added, ordered

    def _production(self) -> None:
        given = self.given
        share = self.given.availability
        most = share * np.where(share > 0, given.capacity, 0)
        grows = (self.added != ABSENT) & (share > 0) & np.isfinite(most)
        self.production = self.variables(
            (most > 0) | grows, given.floor, np.where(grows, np.inf, most)
        )
        rows = self.at_most.rows(grows, most)
        self.at_most.add(rows, self.production)
        self.at_most.add(rows, self.added, -share)
        self.pay(self.production, given.cost_per_unit + given.tax_per_unit)

    def _reserves(self) -> None:
        given = self.given
        left = (given.reserves - given.extracted[0]).clip(0)
        later = np.concatenate([left[1:], np.full_like(left[:1], np.inf)])
        rows = self.at_most.rows(left < later, left)  # the others follow from these
        for k in np.flatnonzero((rows != ABSENT).any(axis=(1, 2))):
            self.at_most.add(rows[k], self.production[: k + 1], given.duration[: k + 1, None, None])

    def _changes(self) -> None:
        given = self.given
        discount = by_period(self.discount, self.production)
        matters = given.cost_per_increase + given.cost_per_decrease > 0
        matters |= np.isfinite(given.max_increase) | np.isfinite(given.max_decrease)
        self.rise = self.variables(matters, 0, given.max_increase)
        self.fall = self.variables(matters, 0, given.max_decrease)
        self.charge(self.rise, discount * given.cost_per_increase)
        self.charge(self.fall, discount * given.cost_per_decrease)
        change = self.equal.rows(matters, _at_first(given.last_production))
        self.equal.add(change, self.production)
        self.equal.add(change[1:], self.production[:-1], -1)
        self.equal.add(change, self.rise, -1)
        self.equal.add(change, self.fall)

    def _storage(self) -> None:
        given = self.given
        duration = by_period(self.given.duration, self.production)
        self.stores = _throughout((given.storage_capacity > 0) | (given.last_level[:1] > 0))
        self.level = self.variables(self.stores, 0, given.storage_capacity)
        self.put_in = self.variables(self.stores, 0, given.storage_rate)
        self.drawn = self.variables(self.stores, 0, given.storage_rate)
        rows = self._stock(self.level, (1 - given.storage_loss) ** duration, given.last_level)
        self.equal.add(rows, self.put_in, -duration * given.storage_efficiency)
        self.equal.add(rows, self.drawn, duration)
        self.pay(self.put_in, given.storage_cost)

    def _reached(self, open_links: Array) -> Array:
        """Where a firm's goods can be, by (period, firm, place, commodity)."""
        given = self.given
        reached = []
        for is_open in open_links:
            ends = given.start[is_open], given.end[is_open]
            graph = sparse.csr_matrix((np.ones(is_open.sum()), ends), (given.places,) * 2)
            reached.append(np.isfinite(shortest_path(graph, indices=given.home)))
        has_goods = (self.production != ABSENT) | self.stores
        return np.array(reached)[..., None] & has_goods[:, :, None]

    def _trade(self) -> None:
        given = self.given
        is_open = (given.link_capacity > 0) | (self.link_added != ABSENT)
        reached = self._reached(is_open)
        regions = given.is_market.shape[1]
        firms = np.arange(len(given.home))
        sells = reached[:, :, :regions] & given.is_market[:, None]
        at_home = (given.home[:, None] == np.arange(regions))[..., None]
        self.buys = sells & at_home & (given.storage_capacity > 0)[:, :, None]
        # With no link or store, sales are output, and no peer should pay for a second variable.
        direct = sells & ~self.stores[:, :, None] & (given.start.size == 0)
        least = np.where(self.buys, -given.storage_rate[:, :, None], 0)
        self.sales = np.where(
            direct, self.production[:, :, None], self.variables(sells & ~direct, least)
        )
        self.pay(self.sales, given.tariff)
        self.shipment = self.variables(reached[:, :, given.start] & by_link(is_open))
        self.bulk = given.bulk[:, :, None]
        self.pay(self.shipment, self.bulk * by_link(given.link_cost))
        balance = self.equal.rows(reached & ~direct.any(axis=2, keepdims=True))
        for source, sign in ((self.production, 1), (self.drawn, 1), (self.put_in, -1)):
            self.equal.add(balance[:, firms, given.home], source, sign)
        self.equal.add(balance[:, :, :regions], self.sales, -1)
        self.equal.add(balance[:, :, given.start], self.shipment, -1)
        self.equal.add(balance[:, :, given.end], self.shipment, 1 - by_link(given.link_loss))

    def _limits(self) -> None:
        given = self.given
        add = self.at_most.add
        unbanked = np.where(given.shared_banking, np.inf, given.shared_limit)
        links, caps, own = (
            self.at_most.rows(np.isfinite(limit), limit)
            for limit in (given.link_capacity, unbanked, given.constraint_limit)
        )
        add(by_link(links), self.shipment, self.bulk)
        add(links, self.link_added, -1)
        add(caps[..., None, None], self.production[:, None], given.shared_use)
        add(own[..., None], self.production[:, :, None], given.constraint_use)

    def _banks(self) -> None:
        given = self.given
        self.bank = self.variables(given.shared_banking > 0)
        capped = np.isfinite(given.shared_limit)  # other periods leave the bank alone
        duration = given.duration[:, None] * capped
        issued = duration * np.where(capped, given.shared_limit, 0)
        rows = self._stock(self.bank, np.ones(capped.shape), given.last_bank, issued)
        use = duration[..., None, None] * given.shared_use
        self.equal.add(rows[..., None, None], self.production[:, None], use)
