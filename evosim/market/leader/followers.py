"""A Stackelberg leader's profit, once its followers have answered. Its outputs y are (s, m)."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.industry import NO_LEADER, Industry
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.vi.problem import Array
from evosim.vi.steps import Steps

if TYPE_CHECKING:
    from evosim.market.compiled.problem import MarketProblem


class Answer(NamedTuple):
    """Every firm's outputs, and the `state` from which the solver that found them can go on."""

    production: Array
    state: Any


class Outcome(NamedTuple):
    """`gradient` leaves out the leader's own cost of change. Without an `answer`, profit is -∞."""

    y: Array
    profit: float
    gradient: Array
    answer: Answer | None


class Followers(ABC):
    """Called with the leader's outputs, it solves for the followers', and gives the `Outcome`."""

    def __init__(self, industry: Industry, last: Equilibrium | None) -> None:
        self.firms = np.flatnonzero(industry.structure.leading())  # the leader's
        self.own = industry.part(self.firms)
        self.industry = industry.with_structure(leader=NO_LEADER)
        limit = industry.market.limit.copy()
        limit[self.firms] = np.inf
        self.unlimited = self.industry.with_market(limit=limit)  # by the leader's constraints

        # The size of each commodity's market and of its price, which tolerances are relative to.
        self.quantity_scale = industry.market.quantity
        self.price_scale = industry.market.price

        own = self.own.market
        self.constrained = bool(np.isfinite(own.limit).any())
        self.kink = np.minimum(np.maximum(own.previous, own.floor), own.capacity)
        self.breakpoints = np.array([self.kink, own.floor, own.capacity])
        # The leader's constraints, on all its outputs in a row.
        blocks = np.einsum("ipm,ik->ipkm", own.use, np.eye(len(own.use)))
        self.rows = blocks.reshape(own.limit.size, own.floor.size)

        self.last = last
        self.latest: Answer | None = None  # where the next solve starts
        self.failure = EquilibriumError("the followers have no equilibrium.")
        # Of all the solves that have succeeded.
        self.iterations = 0
        self.steps = Steps()

    @abstractmethod
    def __call__(self, y: Array) -> Outcome:
        """What the leader earns at y, and the gradient of that."""

    @abstractmethod
    def together(self, industry: Industry) -> Array | None:
        """The outputs of an industry in which nobody leads."""

    @abstractmethod
    def equilibria(self, answer: Answer) -> tuple[Equilibrium, Equilibrium]:
        """The answer twice: with prices that support the followers, and with the least."""

    @property
    def revenue_scale(self) -> float:
        return float(self.quantity_scale @ self.price_scale)

    def set_scales(self, answer: Answer) -> None:
        total = answer.production.sum(axis=0)
        self.quantity_scale = self.industry.demand.size(total)
        self.price_scale = self.industry.demand.yardstick(self.industry.demand(total)[0])

    @cached_property
    def _projection(self) -> "MarketProblem":
        """With no costs of change, the kernels' approximation step projects onto the limits."""
        from evosim.market.compiled.problem import MarketProblem

        projection = MarketProblem(self.own.market.use.shape, SolverOptions(threads=1))
        projection.work.demand.fill(1.0)
        projection.begin(self.own.market.without_costs_of_change(), np.empty(0))
        return projection

    def nearest(self, y: Array, weight: Array | float = 1.0) -> Array:
        """The leader's feasible output that is closest to y."""
        market = self.own.market
        if not self.constrained:
            return np.minimum(np.maximum(y, market.floor), market.capacity)
        multipliers = np.zeros(market.limit.shape)
        metric = weight / self.quantity_scale**2 + np.zeros_like(y)
        return self._projection.respond(y, multipliers, np.zeros_like(y), metric).point

    def facing(self, y: Array) -> Industry:
        """The followers' market, in which the leader's firms are held at y."""
        market = self.industry.market
        held = {}
        for name, value in (("floor", y), ("capacity", y), ("limit", np.inf)):
            held[name] = getattr(market, name).copy()
            held[name][self.firms] = value
        return self.industry.with_market(**held)

    def without_lead(self, conduct: float) -> Array | None:
        """What the leader would make if it moved with the others, and had this conduct."""
        conducts = self.industry.structure.conduct.copy()
        conducts[self.firms] = conduct
        outputs = self.together(self.industry.with_structure(conduct=conducts))
        return None if outputs is None else outputs[self.firms]

    def change_cost_rate(self, move: Array, side: Array) -> float:
        """The rate at which costs of change grow along `move`, on the pieces where `side` lies."""
        market = self.own.market
        rate = np.where(side > market.previous, market.per_increase, -market.per_decrease)
        return float(np.vdot(rate, move))

    def slope(self, at: Outcome, move: Array, side: Array) -> float:
        """Likewise, for profit."""
        return float(np.vdot(at.gradient, move)) - self.change_cost_rate(move, side)
