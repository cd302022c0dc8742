"""The periods that firms plan together, as the `parts` read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from evosim.market.industry import Industry, Structure
from evosim.market.model import Market
from evosim.vi.problem import Array

_ONE = np.ones(1)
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
    values: Mapping[str, Array] = field(default_factory=dict)
    stocks: Mapping[str, Array] = field(default_factory=dict)
    anchored: bool = True  # if not, the first outputs are free of what came before

    @classmethod
    def of(cls, industry: Industry) -> Self:
        """A single period."""
        market = Market._make(values[None] for values in industry.market)
        structure = Structure._make(np.asarray(values)[None] for values in industry.structure)
        return cls(1, *in_one_region(market, structure))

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


def ties(values: Mapping[str, Array]) -> list[str]:
    """The keys that tie markets or periods together, so that only a window can describe them."""
    named = {"location": "regions", "storage.capacity": "storage", "investment.cost": "investment"}
    named["demand.substitutes"] = "demand.substitutes"
    found = [name for key, name in named.items() if key in values]
    found += ["foresight"] * bool(values.get("foresight", _ONE)[0] > 1)
    return found + ["banking"] * bool(values.get("shared.*.banking", 0 * _ONE).any())


def in_one_region(market: Market, structure: Structure) -> tuple[Market, Structure]:
    demand = {name: getattr(market, name)[:, None] for name in _BY_REGION}
    linear, conduct = structure.linear[:, None], structure.conduct[..., None]
    return market._replace(**demand), structure._replace(linear=linear, conduct=conduct)
