"""Who sells, and what holds each seller back from the full price: market power and `tax.rate`.

A seller that keeps the share k of the price, has the conduct θ and sells T loses kθσT + (1 - k)π on
one more unit. T is an owner's sales in one market. A price taker is a seller on its own. With
substitutes, it also loses its share of what that unit takes off each of its other prices.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evosim.market import formulas
from evosim.market.assembly.numbering import ABSENT, Entries, Numbers
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft

MOST_LEVERAGE = 1000.0  # how many times marginal revenue and cost the yardstick may be
MOST_CONTRAST = 1e7  # and how many times the costs by which plants are ranked


class Sellers:
    """`Sellers`, and the `Curve` that holds them back."""

    def __init__(self, draft: Draft) -> None:
        self.draft = weakref.proxy(draft)  # a cycle would keep old windows in memory
        self.markets = draft.markets
        window = draft.window
        firm, region, commodity, terms = draft.offers
        structure = window.structure
        period = np.arange(window.periods)[:, None]
        total = self.markets.total
        market = np.ravel_multi_index((period, region, commodity), total.shape)
        conduct = structure.conduct[:, firm, region]
        taxed = structure.tax_rate[:, firm, commodity]
        first, count = _partners(structure.owner[:, firm], market[:1], conduct > 0)
        leads = (first == np.arange(firm.size)) & (total.take(market) != ABSENT)

        # One variable stands for what a seller sells: the only term, or else a sum.
        several = (count > 1) | (sum(each != ABSENT for each, _ in terms) > 1)
        summed = leads & several & ((conduct > 0) | (taxed != 0))
        gauge = draft.gauge[period, region, commodity]
        share = count / window.shape[1]
        rows, sums = draft.sums("owner's sales", summed, gauge=gauge, share=share)
        into_total = self.markets.into_total.take(market)
        own_row = rows[period, first]
        draft.add(into_total, sums)
        for variables, coefficient in terms:
            draft.add(np.where(own_row == ABSENT, into_total, own_row), variables, coefficient)

        def each(values: np.ndarray) -> np.ndarray:
            return (values if len(values) == len(leads) else values.repeat(len(leads), 0))[leads]

        self.sold = each(np.where(summed, sums, terms[0][0]))
        self.market = each(market)
        self.conduct = each(conduct)
        self.taxed = each(taxed)
        self.owner = each(structure.owner[:, firm]).astype(np.intp)
        self.power = (1 - self.taxed) * self.conduct
        self.held = held = np.flatnonzero((self.power != 0) | (self.taxed != 0))
        weight = each(window.weight[:, None] + 0 * market)[held]
        self._held = self.sold[held], self.market[held]
        self._rates = weight * self.power[held], weight * self.taxed[held]
        curved = ~np.broadcast_to(self.markets.demand.linear, total.shape).take(self.market[held])
        self._coupled = np.flatnonzero(curved | (self.taxed[held] != 0))
        self._across = None if self.markets.effects is None else self._substitutes()
        # Only their costs tell these plants apart.
        self._ranked = np.zeros(window.shape, bool)
        np.logical_or.at(self._ranked, (period, firm, commodity), (count > 1) | (conduct == 0))

    def _substitutes(self) -> tuple[Numbers, Numbers, Array]:
        """Pairs of one owner's sales in one region, and the weight of the second's restraint."""
        assert self.markets.effects is not None
        shape = self.markets.total.shape
        effects = self.markets.effects
        market = self._held[1]
        period, _, commodity = np.unravel_index(market, shape)
        strong = self.conduct[self.held] > 0
        place = (self.owner[self.held] * self.markets.total.size + market) // shape[2]
        group = np.unique(place, return_inverse=True)[1]
        fellows = np.full((group.max(initial=0) + 1, shape[2]), ABSENT)
        fellows[group[strong], commodity[strong]] = np.flatnonzero(strong)
        felt = effects[period, :, commodity] * (np.arange(shape[2]) != commodity[:, None])
        one, other = np.nonzero((felt != 0) & (fellows[group] != ABSENT) & strong[:, None])
        partner = fellows[group[one], other]
        return self._held[0][one], partner, felt[one, other] * self._rates[0][partner]

    def add_force(self, z: Array, f: Array) -> None:
        sold, market = self._held
        power, taxed = self._rates
        price, slope, _ = self.markets.at(z)
        depressed = slope.take(market) * z[sold]
        f[sold] += power * depressed + taxed * price.take(market)
        if self._across:
            one, other, rate = self._across
            np.add.at(f, one, rate * depressed[other])

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        sold, market = self._held
        power, taxed = self._rates
        entries = []
        slope, bend = (values.take(market) for values in self.markets.at(z)[1:])
        diagonal[sold] += power * slope
        if (some := self._coupled).size:
            by_total = -(power * bend * z[sold] + taxed * slope)[some]
            entries.append((sold[some], self.markets.felt.take(market[some]), by_total))
        if self._across and self._across[0].size:
            one, other, rate = self._across
            entries.append((one, sold[other], rate * slope[other]))
            if self.markets.demand.any_curved:
                felt = self.markets.felt.take(market[other])
                entries.append((one, felt, -rate * (bend * z[sold])[other]))
        return entries

    def yardsticks(self, z: Array, gauged: Array, marginal: np.ndarray) -> Array:
        """The gauges' prices, but less where a price has run away from all margins and costs.

        Nor may the costs that rank several `marginal` plants be lost beside it.
        """
        markets = self.markets
        market = self.draft.window.market
        if not markets.demand.any_curved:
            return gauged
        x = z[self.draft.output]
        price, slope, _ = markets.at(z)
        sold = z[self.sold]
        costs = np.abs(formulas.marginal_cost(market, x))
        costs += np.maximum(market.per_increase, market.per_decrease)
        mean_cost = (np.abs(x) * costs).sum(1, keepdims=True) / np.abs(x).sum(1, keepdims=True)
        margins = (1 - self.taxed) * price.take(self.market)
        margins -= self.power * slope.take(self.market) * sold
        earned, volume = (
            np.bincount(self.market, np.abs(each), price.size).reshape(price.shape)
            for each in (sold * margins, sold)
        )
        most = np.where(mean_cost > 0, MOST_LEVERAGE * (earned / volume + mean_cost), np.inf)
        ranked = marginal & self._ranked
        dearest = (ranked * costs).max(axis=1, keepdims=True)
        contested = (ranked.sum(axis=1, keepdims=True) > 1) & (dearest > 0)
        most = np.where(contested, np.fmin(most, MOST_CONTRAST * dearest), most)
        strict = gauged.reshape(self.draft.gauge.shape).copy()
        each = strict[:, : price.shape[1]]
        np.fmin(each, most, each, where=markets.present & ~markets.demand.linear)
        return strict.ravel()


def _partners(owner: Array, market: Numbers, together: np.ndarray) -> tuple[Numbers, Numbers]:
    """For each offer, the first of its owner's in its market, and how many those are."""
    offer = np.arange(market.size)
    key = np.where(together, owner.astype(np.intp) * (market.max() + 1) + market, -1 - offer)
    key = key * len(key) + np.arange(len(key))[:, None]
    _, first, group, count = np.unique(key, True, True, True)
    return first[group] % market.size, count[group]
