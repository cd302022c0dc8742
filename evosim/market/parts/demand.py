"""Each market's total, which earns its price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evosim.market.assembly.draft import Draft, Results
from evosim.market.assembly.forces import SHORT_MOVE, Entries, Numbers
from evosim.market.industry import Industry
from evosim.vi.problem import Array


def add(draft: Draft) -> Results:
    industry, linear = draft.industry, draft.industry.structure.linear
    draft.into_total, total = draft.sums(np.ones_like(linear), market=np.arange(linear.size))
    draft.total, curve = total, _Demand(industry, total)
    draft.curves.append(curve)
    draft.positive.append(total[~linear])
    draft.gauge = curve.gauge
    return lambda found: {"price": industry.demand(found.value(total))[0]}


@dataclass
class _Demand:
    industry: Industry
    total: Numbers

    def gauge(self, z: Array) -> tuple[Array, Array]:
        industry, total = self.industry, z[self.total]
        return industry.size(total), industry.yardstick(industry.demand(total)[0])

    def add_force(self, z: Array, f: Array) -> None:
        f[self.total] -= self.industry.demand(z[self.total])[0]

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        industry, total = self.industry, z[self.total]
        price, slope, _ = industry.demand(total)
        fall = np.minimum(push[self.total] / price, 1 - 1e-6)
        if (far := (np.abs(fall) > SHORT_MOVE) & ~industry.structure.linear).any():
            growth = (1 - fall) ** -industry.market.elasticity - 1
            slope = np.where(far, fall * price / (growth * total), slope)
        diagonal[self.total] += slope
        return ()
