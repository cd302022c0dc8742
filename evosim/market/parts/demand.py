"""Each market's total, which earns its price."""

from collections.abc import Sequence

import numpy as np

from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.market.assembly.forces import SHORT_MOVE, Entries
from evosim.market.demand import Demand
from evosim.vi.problem import Array


def add(draft: Draft) -> Results:
    draft.markets = markets = _Markets(draft)
    draft.curves.append(markets)
    draft.gauges = markets.gauges
    return lambda found: {"price": markets.prices(found)}


class _Markets:
    """`Markets`, and the `Curve` that gives each total its price."""

    effects: Array | None = None

    def __init__(self, draft: Draft) -> None:
        window, market = draft.window, draft.window.market
        self.demand = Demand(market, window.structure.linear)
        present = draft.everywhere(market.quantity > 0)
        gauge = draft.gauge[:, : present.shape[1]]
        self.into_total, self.total = draft.sums("total", present, gauge=gauge)
        self._curved, self._weight = present & ~self.demand.linear, draft.weight(present)
        draft.positive.append(self.total[self._curved])
        self._known: tuple[bytes, tuple[Array, Array, Array]] | None = None

    def at(self, z: Array) -> tuple[Array, Array, Array]:
        total = z[self.total]
        if not self._known or self._known[0] != total.tobytes():
            self._known = total.tobytes(), self.demand(total)
        return self._known[1]

    def prices(self, found: Reading) -> Array:
        return self.at(found.z)[0]

    def repair(self, z: Array) -> None:
        if (priceless := self._curved & (z[self.total] <= 0)).any():
            z[self.total[priceless]] = (self.demand.market.quantity + 0 * self.total)[priceless]

    def gauges(self, z: Array) -> tuple[Array, Array]:
        return self.demand.size(z[self.total]).ravel(), self.demand.yardstick(self.at(z)[0]).ravel()

    def add_force(self, z: Array, f: Array) -> None:
        f[self.total] -= self._weight * self.at(z)[0]

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        price, slope, _ = self.at(z)
        if self.demand.any_curved:
            fall = np.minimum(push[self.total] / (self._weight * price), 1 - 1e-6)
            if (far := (np.abs(fall) > SHORT_MOVE) & self._curved).any():
                growth = (1 - fall) ** -self.demand.market.elasticity - 1
                slope = np.where(far, fall * price / (growth * z[self.total]), slope)
        diagonal[self.total] += self._weight * slope
        return ()
