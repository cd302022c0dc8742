"""The periods that firms plan together, as the `components` read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from evosim.market.horizon import Horizon
from evosim.market.industry import Industry, Structure
from evosim.market.model import Market
from evosim.vi.problem import Array

# The fields that hold a key's values as they are, or in the case of `per_unit`, with its tax.
MARKET_KEYS = {
    "elasticity": "demand.elasticity",
    "quantity": "demand.quantity",
    "price": "demand.price",
    "per_unit": "cost.per_unit",
    "scale": "cost.scale",
    "cost_elasticity": "cost.elasticity",
    "floor": "floor",
    "capacity": "capacity",
    "use": "constraints.*.use",
    "limit": "constraints.*.limit",
}
STRUCTURE_KEYS = {
    "linear": "demand.form",
    "conduct": "conduct",
    "owner": "owner",
    "tax_per_unit": "tax.per_unit",
    "tax_rate": "tax.rate",
    "shared_use": "shared.*.use",
    "shared_limit": "shared.*.limit",
    "leader": "leader",
}
_BY_REGION = ("elasticity", "quantity", "price")


@dataclass(frozen=True)
class Window:
    """Every array begins with an axis of T `periods`, which has length 1 if it does not vary.

    Demand is (T, R, m) and conduct (T, n, R), with one region if the scenario has none. `values`
    has any parameter by its key: it contains those that are set, and gives defaults for the rest.
    `market.previous` holds the outputs before the window, and `stocks` all else that carries over.
    """

    periods: int
    market: Market
    structure: Structure
    values: Mapping[str, Array]
    stocks: Mapping[str, Array] = field(default_factory=dict)
    anchored: bool = True  # if not, the first outputs are free of what came before

    @classmethod
    def of(cls, industry: Industry) -> Self:
        """A single period that a fast solver has declined, and so has only the keys of those."""
        market = Market._make(values[None] for values in industry.market)
        structure = Structure._make(np.asarray(values)[None] for values in industry.structure)
        market, structure = in_one_region(market, structure)
        values = {key: getattr(market, name) for name, key in MARKET_KEYS.items()}
        values |= {key: getattr(structure, name) for name, key in STRUCTURE_KEYS.items()}
        values["cost.per_unit"] = market.per_unit - structure.tax_per_unit
        return cls(1, market, structure, values)

    def after(self, previous: Array, stocks: Mapping[str, Array]) -> Self:
        return replace(self, market=self.market._replace(previous=previous[None]), stocks=stocks)

    def first_market(self) -> Industry:
        """The first period, as if its first region were the only one."""
        market = Market._make(values[0] for values in self.market)
        market = market._replace(**{name: getattr(market, name)[0] for name in _BY_REGION})
        now = Structure._make(values[0] for values in self.structure)
        return Industry.of(market, now._replace(linear=now.linear[0], conduct=now.conduct[:, 0]))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the outputs."""
        return self.periods, *self.market.floor.shape[1:]

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(self.periods)

    @cached_property
    def duration(self) -> Array:
        return np.ones(self.periods) * self.values.get("duration", 1.0)

    @cached_property
    def discount(self) -> Array:
        interest = self.values["interest"][0] if "interest" in self.values else 0.0
        return (1 + interest) ** (self.duration - self.duration.cumsum())

    @cached_property
    def weight(self) -> Array:
        """What a unit of money for each unit of time is worth in each period."""
        return self.discount * self.duration


def in_one_region(market: Market, structure: Structure) -> tuple[Market, Structure]:
    demand = {name: getattr(market, name)[:, None] for name in _BY_REGION}
    linear = structure.linear[:, None]
    conduct = structure.conduct[..., None]
    return market._replace(**demand), structure._replace(linear=linear, conduct=conduct)
