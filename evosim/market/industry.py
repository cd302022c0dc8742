"""What a period has beyond the paper's market: linear demand, owners, taxes, caps and a leader."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.market import formulas
from evosim.market.demand import Demand
from evosim.market.model import Equilibrium, Market
from evosim.vi.problem import Array

NO_LEADER = -1


class Structure(NamedTuple):
    """n firms, m commodities and k shared caps. Owners are numbered from the firms on."""

    linear: NDArray[np.bool_]  # (m,) demand is the tangent at the market's reference point
    conduct: Array  # (n,) θ: 1 for a Cournot firm, 0 for a price taker
    owner: Array  # (n,)
    tax_per_unit: Array  # (n, m) for the accounts; `Market.per_unit` includes it
    tax_rate: Array  # (n, m)
    shared_use: Array  # (k, n, m) U
    shared_limit: Array  # (k,)
    leader: Any  # a firm's or an owner's number

    @classmethod
    def plain(cls, firms: int, commodities: int) -> "Structure":
        """The paper's market: isoelastic demand, and untaxed Cournot firms that own themselves."""
        untaxed = np.zeros((firms, commodities))
        return cls(
            linear=np.zeros(commodities, bool),
            conduct=np.ones(firms),
            owner=np.arange(float(firms)),
            tax_per_unit=untaxed,
            tax_rate=untaxed,
            shared_use=np.empty((0, firms, commodities)),
            shared_limit=np.empty(0),
            leader=NO_LEADER,
        )

    def features(self) -> list[str]:
        """The keys that take this period beyond the paper's market."""
        return [name for name, used in _FEATURES.items() if used(self)]

    def is_plain(self) -> bool:
        return not any(used(self) for used in _FEATURES.values())

    def leading(self) -> NDArray[np.bool_]:
        """The firms that move first: all those of the leader's owner."""
        named_firm = 0 <= self.leader < self.owner.size
        return self.owner == (self.owner[int(self.leader)] if named_firm else self.leader)


_FEATURES: dict[str, Callable[[Structure], Any]] = {
    "linear demand": lambda given: np.count_nonzero(given.linear),
    "conduct": lambda given: np.count_nonzero(given.conduct != 1),
    "owner": lambda given: np.bincount(given.owner.astype(np.intp)).max() > 1,
    "tax.rate": lambda given: np.count_nonzero(given.tax_rate),
    "shared": lambda given: np.count_nonzero(np.isfinite(given.shared_limit)),
    "leader": lambda given: given.leader != NO_LEADER,
}


class Owners:
    """Firms in groups. `order[starts[g]:][:sizes[g]]` is group g, and `group[i]` is firm i's."""

    def __init__(self, numbers: NDArray[Any]) -> None:
        _, self.group, self.sizes = np.unique(numbers, return_inverse=True, return_counts=True)
        self.order = np.argsort(self.group, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.any_shared = len(self.sizes) < len(numbers)

    def members(self, group: int) -> NDArray[np.intp]:
        return self.order[self.starts[group] :][: self.sizes[group]]

    def sums(self, values: Array) -> Array:
        """Add up the first axis, by group."""
        return np.add.reduceat(values[self.order], self.starts)

    def totals(self, values: Array) -> Array:
        """For each firm, its group's sum."""
        return self.sums(values)[self.group] if self.any_shared else values


@dataclass(frozen=True)
class Industry:
    """A market under a structure, and the formulas that change with it.

    A firm keeps the share k of the price. Its owner makes T, and expects the total to move by θ
    times its own change. With σ = -π',

        f = c'(x) - k·(π - θ·σ·T)

    The paper's f is the case of k = θ = 1 and T = x.
    """

    market: Market
    structure: Structure
    owners: Owners

    @classmethod
    def of(cls, market: Market, structure: Structure) -> "Industry":
        # Price takers choose alike with or without a common owner, and are quicker to solve apart.
        apart = -1 - np.arange(structure.owner.size)
        return cls(market, structure, Owners(np.where(structure.conduct, structure.owner, apart)))

    def with_market(self, **changes: Array) -> "Industry":
        return replace(self, market=self.market._replace(**changes))

    def with_structure(self, **changes: Any) -> "Industry":
        return replace(self, structure=self.structure._replace(**changes))

    def part(self, firms: NDArray[np.intp] | slice, j: slice = slice(None)) -> "Industry":
        """Some firms and commodities, as if the rest were not there."""
        market = self.market
        structure = self.structure
        fields = {}
        for name, values in market._asdict().items():
            if values.ndim == 1:  # by commodity
                fields[name] = values[j]
            elif name == "limit":  # by firm and constraint
                fields[name] = values[firms]
            else:
                fields[name] = values[firms][..., j]
        own = Structure(
            linear=structure.linear[j],
            conduct=structure.conduct[firms],
            owner=structure.owner[firms],
            tax_per_unit=structure.tax_per_unit[firms, j],
            tax_rate=structure.tax_rate[firms, j],
            shared_use=structure.shared_use[:, firms, j],
            shared_limit=structure.shared_limit,
            leader=NO_LEADER,
        )
        return Industry.of(Market(**fields), own)

    @cached_property
    def kept(self) -> Array:
        """The share of the price that a firm keeps: k = 1 - tax rate."""
        return 1 - self.structure.tax_rate

    @cached_property
    def power(self) -> Array:
        """Market power: k·θ."""
        return self.kept * self.structure.conduct[:, None]

    @cached_property
    def demand(self) -> Demand:
        return Demand(self.market, self.structure.linear)

    def marginal_revenue(self, x: Array) -> Array:
        """k·π - k·θ·σ·T"""
        price, slope, _ = self.demand(x.sum(axis=0))
        return self.kept * price - self.power * slope * self.owners.totals(x)

    def marginal_loss(self, x: Array) -> Array:
        """f = c'(x) - k·(π - θ·σ·T)"""
        return formulas.marginal_cost(self.market, x) - self.marginal_revenue(x)

    def affordable(self, x: Array) -> Array:
        """A better guess than x, if steep costs put some of it far beyond any price.

        It stops where the rising cost (x/K)^(1/δ) is ten times all that a unit could earn or save.
        """
        market = self.market
        price = self.demand.yardstick(self.demand(x.sum(axis=0))[0])
        at_stake = price + np.abs(market.per_unit).max(axis=0) + market.per_decrease
        with np.errstate(over="ignore"):
            most = market.scale * (10 * at_stake) ** market.cost_elasticity
        return np.fmin(x, np.maximum(most, market.floor))

    def profit(self, x: Array) -> Array:
        """By firm: the sum over commodities of k·π·x - c(x) - β·|x - a|."""
        earned = self.kept * self.demand(x.sum(axis=0))[0] * x
        return (earned - formulas.outlay(self.market, x)).sum(axis=1)

    def charges(self, shadow_price: Array, shared_price: Array) -> Array:
        """What limits add to each output's cost: Ξᵀ·shadow_price + Uᵀ·shared_price."""
        own = np.einsum("ip,ipm->im", shadow_price, self.market.use)
        return own + np.einsum("k,kim->im", shared_price, self.structure.shared_use)

    def usage(self, x: Array) -> Array:
        """How much of each cap is used: the sum of U·x over firms and commodities."""
        return (self.structure.shared_use * x).sum(axis=(1, 2))

    def with_accounts(self, answer: Equilibrium) -> Equilibrium:
        """Add the caps' usage, and the results of a tax of (1 - k)·π + `tax_per_unit` a unit."""
        tax = self.structure.tax_rate * answer.price + self.structure.tax_per_unit
        return answer.updated(
            shared_usage=self.usage(answer.production),
            producer_price=answer.price - tax,
            tax_revenue=tax * answer.production,
        )
