"""Who sells, and the wedge between the price and each seller's marginal revenue.

A seller is an owner in one market and period, or else a single offer of a price taker. One that
sells s at the price π, with the conduct θ and the tax rate τ, has the marginal revenue π - wedge:

    wedge = (1 - τ)·θ·(-π')·s + τ·π

The first term is its markup. With substitutes, one more unit also lowers its owner's other prices
in the region, so the wedge gains a share of the markups there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.market.assembly.numbering import ABSENT, Entries, Numbers
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Markets


class Sellers:
    """The `Sellers` of a draft. Making them puts every offer into its market's balance."""

    def __init__(self, draft: Draft) -> None:
        window = draft.window
        markets = draft.markets
        self._markets = markets

        # These are by period and offer.
        firm, region, commodity, _ = draft.offers
        period = np.arange(window.periods)[:, None]
        market = np.ravel_multi_index((period, region, commodity), markets.total.shape)
        owner = window.structure.owner[:, firm]
        conduct = window.structure.conduct[:, firm, region]
        taxed = window.structure.tax_rate[:, firm, commodity]
        first_offer, offer_count = _sellers_of_offers(owner, market[:1], conduct > 0)
        # Each seller is represented by its first offer.
        is_seller = (first_offer == np.arange(firm.size)) & (markets.total.take(market) != ABSENT)
        has_wedge = is_seller & ((conduct > 0) | (taxed != 0))
        sold = _add_sales(draft, market, first_offer, offer_count, has_wedge)

        def by_seller(values: np.ndarray) -> np.ndarray:
            return draft.everywhere(values)[is_seller]

        self.sold = by_seller(sold)
        self.market = by_seller(market)
        self.owner = by_seller(owner).astype(np.intp)
        self.conduct = by_seller(conduct)
        self.taxed = by_seller(taxed)
        self.weight = window.weight[is_seller.nonzero()[0]]
        self.markup_rate = (1 - self.taxed) * self.conduct

        self.ranked_by_cost = np.zeros(window.shape, bool)
        has_no_markup_of_its_own = (offer_count > 1) | (conduct == 0)
        np.logical_or.at(self.ranked_by_cost, (period, firm, commodity), has_no_markup_of_its_own)

    def marginal_revenues(self, z: Array) -> Array:
        """Without the part that substitutes play."""
        price, slope, _ = self._markets.at(z)
        after_tax = (1 - self.taxed) * price.take(self.market)
        return after_tax - self.markup_rate * slope.take(self.market) * z[self.sold]


def _sellers_of_offers(
    owner: Array, market: Numbers, has_conduct: np.ndarray
) -> tuple[Numbers, Numbers]:
    """For each period and offer, the first offer of the same seller, and how many that one has."""
    offers = market.size
    owner_in_market = owner.astype(np.intp) * (market.max() + 1) + market
    on_its_own = -1 - np.arange(offers)
    seller = np.where(has_conduct, owner_in_market, on_its_own)
    periods = len(seller)
    seller_in_period = seller * periods + np.arange(periods)[:, None]
    _, first, group, count = np.unique(
        seller_in_period, return_index=True, return_inverse=True, return_counts=True
    )
    return first[group] % offers, count[group]


def _add_sales(
    draft: Draft, market: Numbers, first_offer: Numbers, offer_count: Numbers, has_wedge: np.ndarray
) -> Numbers:
    """Add the offers to the markets' balances. Return a variable for each seller's sales.

    A wedge needs those sales as one variable. So where they have several terms, these go into a
    sum, and the sum goes into the balance. All arrays are by period and offer.
    """
    _, region, commodity, terms = draft.offers
    period = np.arange(draft.window.periods)[:, None]
    term_count = sum(variables != ABSENT for variables, _ in terms)
    needs_sum = has_wedge & ((offer_count > 1) | (term_count > 1))
    sum_rows, sums = draft.sums(
        "owner's sales",
        needs_sum,
        scaled_by=draft.market_scale[period, region, commodity],
        share=offer_count / draft.window.shape[1],
    )
    balance = draft.markets.balance.take(market)
    draft.add(balance, sums)
    sellers_row = sum_rows[period, first_offer]
    offers_row = np.where(sellers_row == ABSENT, balance, sellers_row)
    for variables, coefficient in terms:
        draft.add(offers_row, variables, coefficient)
    first_term = terms[0][0]
    return np.where(needs_sum, sums, first_term)


class _CrossMarkups(NamedTuple):
    """For pairs of one owner's sales in one region, the first of which lowers the other's price."""

    variable: Numbers  # the first's sales
    other: Numbers  # a position among the sellers with a wedge
    rate: Array  # of the other's -π'·s, in the first's wedge


class Wedges:
    """The `Curve` of the sellers that have a wedge. Its arrays have an entry for each of them."""

    def __init__(self, sellers: Sellers, markets: Markets) -> None:
        self._markets = markets
        having = np.flatnonzero((sellers.markup_rate != 0) | (sellers.taxed != 0))
        self.count = having.size
        self._sold = sellers.sold[having]
        self._market = sellers.market[having]
        # Both rates are weighted by their period.
        self._markup_rate = sellers.weight[having] * sellers.markup_rate[having]
        self._tax_rate = sellers.weight[having] * sellers.taxed[having]
        # An untaxed wedge on a straight demand curve does not move with the market's total.
        is_linear = np.broadcast_to(markets.demand.linear, markets.total.shape).take(self._market)
        self._moving_with_total = np.flatnonzero(~is_linear | (sellers.taxed[having] != 0))
        self._cross = self._cross_markups(sellers.owner[having], sellers.conduct[having] > 0)

    def _cross_markups(self, owner: Numbers, has_conduct: np.ndarray) -> _CrossMarkups | None:
        markets = self._markets
        if markets.effects is None:
            return None
        commodities = markets.total.shape[2]
        period, _, commodity = np.unravel_index(self._market, markets.total.shape)

        # A group is what one owner sells in one period and region.
        key = (owner * markets.total.size + self._market) // commodities
        group = np.unique(key, return_inverse=True)[1]
        members = np.full((group.max(initial=0) + 1, commodities), ABSENT)
        members[group[has_conduct], commodity[has_conduct]] = np.flatnonzero(has_conduct)

        # These are by seller, and by the commodity whose price it may lower.
        is_another = np.arange(commodities) != commodity[:, None]
        effect = markets.effects[period, :, commodity] * is_another
        matters = (effect != 0) & (members[group] != ABSENT) & has_conduct[:, None]
        seller, lowered = np.nonzero(matters)
        if not seller.size:
            return None
        other = members[group[seller], lowered]
        rate = effect[seller, lowered] * self._markup_rate[other]
        return _CrossMarkups(self._sold[seller], other, rate)

    def add_force(self, z: Array, f: Array) -> None:
        price, slope, _ = self._markets.at(z)
        full_markup = slope.take(self._market) * z[self._sold]
        tax = self._tax_rate * price.take(self._market)
        f[self._sold] += self._markup_rate * full_markup + tax
        if self._cross:
            variable, other, rate = self._cross
            np.add.at(f, variable, rate * full_markup[other])

    def add_slope(self, z: Array, imbalance: Array, diagonal: Array) -> Sequence[Entries]:
        markets = self._markets
        sold = self._sold
        _, slopes, curvatures = markets.at(z)
        slope = slopes.take(self._market)
        curvature = curvatures.take(self._market)
        diagonal[sold] += self._markup_rate * slope

        entries = []
        moving = self._moving_with_total
        if moving.size:
            by_total = -(self._markup_rate * curvature * z[sold] + self._tax_rate * slope)
            total = markets.effective_total.take(self._market[moving])
            entries.append(Entries(sold[moving], total, by_total[moving]))
        if self._cross:
            variable, other, rate = self._cross
            entries.append(Entries(variable, sold[other], rate * slope[other]))
            if markets.demand.any_curved:
                total = markets.effective_total.take(self._market[other])
                entries.append(Entries(variable, total, -rate * (curvature * z[sold])[other]))
        return entries
