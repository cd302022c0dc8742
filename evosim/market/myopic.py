"""Ramp limits, availability, reserves and a period's length, for firms that do not look ahead.

They change only a period's bounds and costs, so the paper's market stays on the tuned kernels.
"""

from collections.abc import Mapping

import numpy as np

from evosim.market import reach
from evosim.market.model import Equilibrium, Market
from evosim.vi.problem import Array


class MyopicPeriod:
    """`market` is the one to solve. `values` has the period's `MYOPIC` keys that are set."""

    def __init__(self, market: Market, values: Mapping[str, Array], extracted: Array | float):
        self._values = values
        self._extracted = extracted
        self._duration = float(values["duration"]) if "duration" in values else 1.0

        # The three upper bounds on each output.
        self._by_capacity = market.capacity
        if "availability" in values:
            self._by_capacity = reach.available(values["availability"], market.capacity)
        self._by_ramp = market.previous + values.get("max_increase", np.inf)
        reserves = values.get("reserves", np.array(np.inf))
        self._by_reserves = reach.reserves_left(reserves, extracted) / self._duration

        most = np.minimum(self._by_capacity, self._by_reserves)
        floor, capacity = reach.within_ramps(market.floor, most, market.previous, values)
        # The solver works in rates, but a change is paid for once in the whole period.
        self.market = market._replace(
            floor=floor,
            capacity=capacity,
            per_increase=market.per_increase / self._duration,
            per_decrease=market.per_decrease / self._duration,
        )

    @property
    def has_room(self) -> bool:
        return bool(np.all(self.market.floor <= self.market.capacity))

    def restored(self, answer: Equilibrium) -> Equilibrium:
        """The answer with money for the whole period, and each bound's price where it belongs."""
        rent = answer.capacity_shadow_price
        duration = self._duration
        # A bound earns the rent only if it alone is the tightest.
        capacity_binds = self._by_capacity < np.minimum(self._by_ramp, self._by_reserves)
        found = answer.updated(
            profit=duration * answer.profit,
            cost_of_change=duration * answer.cost_of_change,
            tax_revenue=duration * answer.get("tax_revenue"),
            nash_gap=duration * answer.nash_gap,
            capacity_shadow_price=rent * capacity_binds * self._values.get("availability", 1.0),
        )
        if "reserves" not in self._values:
            return found
        extracted = self._extracted + duration * answer.production
        reserves_bind = self._by_reserves < np.minimum(self._by_ramp, self._by_capacity)
        return found.updated(
            cumulative_production=extracted,
            reserves_left=reach.reserves_left(self._values["reserves"], extracted),
            scarcity_rent=rent * reserves_bind,
        )
