"""Who sells, and what holds each seller back from the full price: market power and `tax.rate`.

A seller that keeps the share k of the price, has the conduct θ and sells T loses kθσT + (1 - k)π on
one more unit. T is an owner's total, or for a firm on its own just its output.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evosim.market.assembly.draft import Draft, Results
from evosim.market.assembly.forces import ABSENT, Entries, Numbers
from evosim.market.industry import Industry
from evosim.vi.problem import Array


def add(draft: Draft) -> Results:
    industry, owners, output = draft.industry, draft.industry.owners, draft.output
    first, commodity = owners.order[owners.starts], np.arange(output.shape[1])
    sold = output[first]
    if owners.any_shared:
        joint, share = np.broadcast_arrays(owners.sizes[:, None] > 1, commodity)[0], owners.sizes
        rows, totals = draft.sums(joint, market=commodity, share=share[:, None] / len(output))
        draft.add(rows[owners.group], output)
        sold = np.where(totals == ABSENT, sold, totals)
    draft.add(draft.into_total, sold)
    power, taxed = industry.power[first], 1 - industry.kept[first]
    if (held := (power != 0) | (taxed != 0)).any():
        market = held.nonzero()[1]
        coupled = np.flatnonzero((taxed[held] != 0) | ~industry.structure.linear[market])
        traits = sold[held], market, power[held], taxed[held], coupled
        draft.curves.append(_Restraint(industry, draft.total, *traits))

    return lambda found: {"profit": industry.profit(found.value(output))}


@dataclass
class _Restraint:
    industry: Industry
    total: Numbers
    sold: Numbers
    market: Numbers
    power: Array
    taxed: Array
    coupled: Numbers  # the sellers whose restraint depends on the market's total

    def add_force(self, z: Array, f: Array) -> None:
        price, slope, _ = self.industry.demand(z[self.total])
        market = self.market
        f[self.sold] += self.power * slope[market] * z[self.sold] + self.taxed * price[market]

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        _, slope, bend = self.industry.demand(z[self.total])
        diagonal[self.sold] += self.power * slope[self.market]
        if not (some := self.coupled).size:
            return ()
        sold, market = self.sold[some], self.market[some]
        by_total = -self.power[some] * bend[market] * z[sold] - self.taxed[some] * slope[market]
        return [(sold, self.total[market], by_total)]
