"""The balance of each period, region and commodity: supply - total = 0.

Sellers and `Draft.outside_supply` add the supply. The total earns the price of the demand curve,
so the multiplier of a balance is that price, with a minus sign. With substitutes, a price answers
to the effective total: the commodity's own total, and its share of theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.assembly.numbering import SHORT_MOVE, Entries
from evosim.market.demand import Demand
from evosim.market.window import Window
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reading


class Markets:
    """The `Markets` of a draft, and the `Curve` that gives each total its price."""

    def __init__(self, draft: Draft) -> None:
        window = draft.window
        present = draft.has_market
        has_regions = "location" in window.values
        has_substitutes = "demand.substitutes" in window.values
        self.present = present
        self._all_present = bool(present.all())
        self.demand = _demand(window, None if self._all_present else present)
        self._quantity = window.market.quantity * present
        self._is_curved = present & ~self.demand.linear
        self._weight = draft.weight(present)
        self._tax_rate = window.structure.tax_rate
        self._offers = draft.offers
        self._lacks_guess = has_regions and not draft.has_guess("sales")
        self._last_evaluated: tuple[bytes, tuple[Array, Array, Array]] | None = None

        # Firms with storage may buy, but no more than others sell. A curve whose price answers to
        # its own total alone keeps that above 0 by itself.
        firms_buy = (draft.balance.may_buy > 0).any(axis=1, keepdims=True)
        self._can_empty = firms_buy & (~self._is_curved | has_substitutes)

        self.effects: Array | None = None
        if has_substitutes:
            self._add_totals_with_substitutes(draft)
        else:
            self._add_totals(draft)
            self.effective_total = self.total
        self._present_totals = self.total[present]
        draft.positive.append(self.effective_total[self._is_curved])
        dims = ("region" if has_regions else "", "commodity")
        draft.bound_keys["total"] = dims, "the need for some supply", None

    def _add_totals(self, draft: Draft) -> None:
        lower = np.where(self._can_empty, 0.0, -np.inf)
        self.balance, self.total = draft.sums(
            "total", self.present, scaled_by=draft.market_scale, lower=lower
        )
        for supply in draft.outside_supplies():
            draft.add(self.balance, supply)

    def _add_totals_with_substitutes(self, draft: Draft) -> None:
        """effective total = effects · totals - offset"""
        values = draft.window.values
        present = self.present
        commodities = present.shape[2]
        substitutes = draft.everywhere(values["demand.substitutes"])
        self.effects = substitutes + np.eye(commodities)
        # A curve that is given by a point still passes through it.
        by_point = np.isnan(values["demand.intercept"])
        by_point = by_point.reshape(len(by_point), -1, commodities)
        self._offset = by_point * ((by_point * self._quantity) @ substitutes.mT)

        rows, self.effective_total = draft.sums(
            "effective total", present, self._offset, scaled_by=draft.market_scale
        )
        self._add_totals(draft)  # only now, as the terms of a sum must come after it
        draft.add(rows[..., None], self.total[:, :, None], self.effects[:, None])
        both_present = present[..., None] & present[:, :, None]
        self._substitutions = np.nonzero(both_present & (substitutes != 0)[:, None])

    def _effective_totals(self, z: Array) -> Array:
        totals = z[self.effective_total]
        return totals if self._all_present else np.where(self.present, totals, 1.0)

    def at(self, z: Array) -> tuple[Array, Array, Array]:
        """π, -π' and π''. One iteration asks many times at the same z."""
        totals = self._effective_totals(z)
        key = totals.tobytes()
        if self._last_evaluated is None or self._last_evaluated[0] != key:
            price, slope, curvature = (_filled(each, totals) for each in self.demand(totals))
            self._last_evaluated = key, (price, slope, curvature)
        return self._last_evaluated[1]

    def prices(self, found: Reading) -> Array:
        """The prices to store, which are NaN where there is no market."""
        price = np.where(self.present, self.at(found.z)[0], np.nan)
        is_empty = self._can_empty & self.present & (found.z[self.total] == 0)
        return self._with_stores_bids(price, is_empty, found) if is_empty.any() else price

    def _with_stores_bids(self, price: Array, is_empty: np.ndarray, found: Reading) -> Array:
        """Where stores buy all that is sold, they bid the price above what consumers would pay."""
        _, region, commodity, terms = self._offers
        sold = sum(coefficient * found.value(variables) for variables, coefficient in terms)
        traded = np.zeros(price.shape)
        np.add.at(traded.transpose(1, 2, 0), (region, commodity), np.abs(sold).T)
        is_bid = is_empty & (traded > 1e-12 * self._quantity)
        rates_differ = np.ptp(self._tax_rate, axis=1, keepdims=True) > 0
        if np.any(is_bid & rates_differ):
            raise EquilibriumError(
                "stores buy all that is sold in some market, and their bid can be found only "
                "if all firms pay one tax.rate there. Use one rate, or tax.per_unit."
            )
        # The solver taxes the curve's price, so the rest of the bid is net of tax.
        premium = (-found.multiplier(self.balance) - price) / (1 - self._tax_rate[:, :1])
        return np.where(is_bid, price + premium, price)

    def repair(self, z: Array) -> None:
        """Where a guess leaves a price undefined, start from demand's reference quantity."""
        if self._lacks_guess:
            reset = self.present
        else:
            reset = self._is_curved & (self._effective_totals(z) <= 0)
        if not reset.any():
            return
        if self.effects is not None:
            reset = self.present & reset.any(axis=2, keepdims=True)
            effective = self._quantity @ self.effects.mT - self._offset
            z[self.effective_total[reset]] = np.where(effective > 0, effective, self._quantity)[
                reset
            ]
        z[self.total[reset]] = self._quantity[reset]

    def scales(self, z: Array) -> tuple[Array, Array]:
        """The size and the price of each scale that `Draft` numbers.

        A commodity's size is that of all its markets, and its price is their geometric mean.
        """
        size = self.demand.size(self._effective_totals(z))
        price = self.demand.yardstick(self.at(z)[0])
        if size.shape[1] > 1:
            sold_nowhere = ~self.present.any(axis=1, keepdims=True)
            counted = size * (self.present | sold_nowhere)
            whole_size = counted.sum(axis=1, keepdims=True)
            mean_price = np.exp((counted * np.log(price)).sum(axis=1, keepdims=True) / whole_size)
            size = np.hstack([size, whole_size])
            price = np.hstack([price, mean_price])
        return size.ravel(), price.ravel()

    def add_force(self, z: Array, f: Array) -> None:
        price = self.at(z)[0]
        f[self._present_totals] -= (self._weight * price)[self.present]

    def add_slope(self, z: Array, imbalance: Array, diagonal: Array) -> Sequence[Entries]:
        slope = self._weight * self._slope_or_secant(z, imbalance)
        diagonal[self._present_totals] += slope[self.present]
        if self.effects is None or not self._substitutions[0].size:
            return ()
        period, region, commodity, substitute = self._substitutions
        total = self.total[period, region, commodity]
        other_total = self.total[period, region, substitute]
        by_other = slope[period, region, commodity] * self.effects[period, commodity, substitute]
        return [Entries(total, other_total, by_other)]

    def _slope_or_secant(self, z: Array, imbalance: Array) -> Array:
        """-π', or where a curved price has far to go, the secant to where it is going."""
        price, slope, _ = self.at(z)
        if not self.demand.any_curved:
            return slope
        fall = np.minimum(imbalance[self.total] / (self._weight * price), 1 - 1e-6)  # as a share
        is_far = (np.abs(fall) > SHORT_MOVE) & self._is_curved
        if not is_far.any():
            return slope
        growth = (1 - fall) ** -self.demand.market.elasticity - 1
        return np.where(is_far, fall * price / (growth * self._effective_totals(z)), slope)


def _demand(window: Window, present: np.ndarray | None) -> Demand:
    """Where no market is `present`, a curve of ones keeps the arithmetic finite."""
    market = window.market
    if present is not None:
        market = market._replace(
            elasticity=np.where(present, market.elasticity, 1.0),
            quantity=np.where(present, market.quantity, 1.0),
            price=np.where(present, market.price, 1.0),
        )
    return Demand(market, window.structure.linear)


def _filled(values: Array, like: Array) -> Array:
    return values if values.shape == like.shape else values + np.zeros(like.shape)
