"""The balance of each period, region and commodity: all that is sold there makes up its total.

The total earns the price of the demand curve, so the multiplier of a balance is that price. With
substitutes, a price answers to the effective total: the commodity's own, and its share of theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.assembly.numbering import SHORT_MOVE, Entries
from evosim.market.demand import Demand
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reading


class Markets:
    """`Markets`, and the `Curve` that gives each total its price."""

    def __init__(self, draft: Draft) -> None:
        window = draft.window
        market = draft.window.market
        self.present = present = draft.everywhere(market.quantity > 0)
        self._quantity = market.quantity * present
        self._whole = bool(present.all())
        if not self._whole:
            point = ("elasticity", "quantity", "price")
            market = market._replace(
                **{k: np.where(present, getattr(market, k), 1.0) for k in point}
            )
        self.demand = Demand(market, window.structure.linear)
        self._curved = present & ~self.demand.linear
        self._weight = draft.weight(present)
        self._known: tuple[bytes, tuple[Array, Array, Array]] | None = None
        gauge = draft.gauge[:, : present.shape[1]]

        self.effects: Array | None = None
        if "demand.substitutes" in window.values:
            others = draft.everywhere(window.values["demand.substitutes"])
            self.effects = others + np.eye(present.shape[2])
            # A curve that is given by a point still passes through it.
            by_point = np.isnan(window.values["demand.intercept"])
            by_point = by_point.reshape(len(by_point), -1, present.shape[2])
            self._offset = by_point * ((by_point * self._quantity) @ others.mT)
            into_felt, self.felt = draft.sums("felt total", present, self._offset, gauge=gauge)
        # Firms with storage may buy, but no more than others sell.
        self._bought = (draft.balance.may_buy > 0).any(axis=1, keepdims=True) & (
            ~self._curved | (self.effects is not None)
        )
        lower = np.where(self._bought, 0.0, -np.inf)
        self._offers = draft.offers
        self.into_total, self.total = draft.sums("total", present, gauge=gauge, lower=lower)
        dims = ("region", "commodity") if "location" in window.values else ("", "commodity")
        draft.meanings["total"] = dims, "the need for some supply", None
        if self.effects is None:
            self.felt = self.total
        else:
            draft.add(into_felt[..., None], self.total[:, :, None], self.effects[:, None])
            pairs = present[..., None] & present[:, :, None] & (others != 0)[:, None]
            self._pairs = pairs.nonzero()
        draft.positive.append(self.felt[self._curved])
        self._unguessed = "location" in window.values and not draft.has_guess("sales")
        self._totals = self.total[present]
        self._tax_rate = window.structure.tax_rate

    def _of(self, z: Array) -> Array:
        return z[self.felt] if self._whole else np.where(self.present, z[self.felt], 1.0)

    def at(self, z: Array) -> tuple[Array, Array, Array]:
        felt = self._of(z)
        if not self._known or self._known[0] != felt.tobytes():
            found = self.demand(felt)
            price, slope, bend = (v if v.shape == felt.shape else v + 0 * self.felt for v in found)
            self._known = felt.tobytes(), (price, slope, bend)
        return self._known[1]

    def prices(self, found: Reading) -> Array:
        price = np.where(self.present, self.at(found.z)[0], np.nan)
        if (emptied := self._bought & self.present & (found.z[self.total] == 0)).any():
            # Where stores buy all that is sold, they bid the price above what consumers would pay.
            _, region, commodity, terms = self._offers
            sold = sum(k * found.value(each) for each, k in terms)
            traded = np.zeros(price.shape)
            np.add.at(traded.transpose(1, 2, 0), (region, commodity), np.abs(sold).T)
            bidding = emptied & (traded > 1e-12 * self._quantity)
            rates = self._tax_rate
            if np.any(bidding & (np.ptp(rates, axis=1, keepdims=True) > 0)):
                raise EquilibriumError(
                    "stores buy all that is sold in some market, and their bid can be found only "
                    "if all firms pay one tax.rate there. Use one rate, or tax.per_unit."
                )
            # The solver taxes the curve's price, so the rest of the bid is net of tax.
            premium = (-found.multiplier(self.into_total) - price) / (1 - rates[:, :1])
            price = np.where(bidding, price + premium, price)
        return price

    def repair(self, z: Array) -> None:
        priceless = self.present if self._unguessed else self._curved & (self._of(z) <= 0)
        if not priceless.any():
            return
        if self.effects is not None:
            priceless = self.present & priceless.any(axis=2, keepdims=True)
            felt = self._quantity @ self.effects.mT - self._offset
            z[self.felt[priceless]] = np.where(felt > 0, felt, self._quantity)[priceless]
        z[self.total[priceless]] = self._quantity[priceless]

    def gauges(self, z: Array) -> tuple[Array, Array]:
        size = self.demand.size(self._of(z))
        price = self.demand.yardstick(self.at(z)[0])
        if size.shape[1] > 1:
            there = size * (self.present | ~self.present.any(axis=1, keepdims=True))
            overall = there.sum(axis=1, keepdims=True)
            usual = np.exp((there * np.log(price)).sum(axis=1, keepdims=True) / overall)
            size = np.hstack([size, overall])
            price = np.hstack([price, usual])
        return size.ravel(), price.ravel()

    def add_force(self, z: Array, f: Array) -> None:
        f[self._totals] -= (self._weight * self.at(z)[0])[self.present]

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        price, slope, _ = self.at(z)
        if self.demand.any_curved:
            fall = np.minimum(push[self.total] / (self._weight * price), 1 - 1e-6)
            if (far := (np.abs(fall) > SHORT_MOVE) & self._curved).any():
                growth = (1 - fall) ** -self.demand.market.elasticity - 1
                slope = np.where(far, fall * price / (growth * self._of(z)), slope)
        slope = self._weight * slope
        diagonal[self._totals] += slope[self.present]
        if self.effects is None or not self._pairs[0].size:
            return ()
        t, r, j, k = self._pairs
        return [(self.total[t, r, j], self.total[t, r, k], slope[t, r, j] * self.effects[t, j, k])]
