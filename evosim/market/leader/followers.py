"""A Stackelberg leader's profit, once its followers have answered. Its outputs y are (s, m)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import formulas
from evosim.market.compiled.problem import MarketProblem
from evosim.market.industry import NO_LEADER, Industry
from evosim.market.linearisation import Held, Linearisation
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.vi.problem import Array

# Solves a period that has no leader, from a start and from an earlier answer's multipliers.
Solve = Callable[[Industry, Array, Equilibrium | None], Equilibrium]


class Outcome(NamedTuple):
    """`gradient` leaves out the leader's own cost of change. Without an `answer`, profit is -∞."""

    y: Array
    profit: float
    gradient: Array
    answer: Equilibrium | None


class Followers:
    """`unit` is the size of each commodity's market, and `yardstick` that of its price."""

    def __init__(self, industry: Industry, solve: Solve, last: Equilibrium | None) -> None:
        self.firms = np.flatnonzero(industry.structure.leading())
        self.own = industry.part(self.firms)
        self.industry = industry.with_structure(leader=NO_LEADER)
        self.solve, self.latest, self.iterations = solve, last, 0
        self.failure = EquilibriumError("the followers have no equilibrium.")
        self.unit, self.yardstick = industry.market.quantity, industry.market.price
        self._projection = MarketProblem(self.own.market.use.shape, SolverOptions(threads=1))
        self._projection.work.demand.fill(1.0)
        self._projection.begin(self.own.market.without_costs_of_change(), np.empty(0))

    def measure_by(self, answer: Equilibrium) -> None:
        total, linear = answer.production.sum(axis=0), self.industry.structure.linear
        self.unit = np.where(linear, np.abs(total) + 0.01 * self.industry.market.quantity, total)
        self.yardstick = self.industry.yardstick(answer.price)

    def nearest(self, y: Array, weight: Array | float = 1.0) -> Array:
        """The leader's feasible output that is closest to y."""
        mu, metric = np.zeros(self.own.market.limit.shape), weight / self.unit**2 + 0 * y
        return self._projection.respond(y, mu, np.zeros_like(y), metric).point

    def facing(self, y: Array) -> Industry:
        """The followers' market, in which the leader's firms are held at y."""
        market, held = self.industry.market, {}
        for name, value in (("floor", y), ("capacity", y), ("limit", np.inf)):
            held[name] = getattr(market, name).copy()
            held[name][self.firms] = value
        return self.industry.with_market(**held)

    def settle(self, industry: Industry) -> Equilibrium | None:
        start = self.latest.production if self.latest else industry.market.previous
        try:
            self.latest = self.solve(industry, start, self.latest)
        except EquilibriumError as error:
            self.failure = error
            return None
        self.iterations += self.latest.iterations
        return self.latest

    def __call__(self, y: Array) -> Outcome:
        industry, own = self.facing(y), self.own
        if (answer := self.settle(industry)) is None:
            return Outcome(y, -np.inf, np.zeros_like(y), None)
        x, size = answer.production, y.shape[1]
        held = np.zeros((*x.shape, size))
        held[self.firms[0]] = np.eye(size)
        rooms = (
            np.zeros((*answer.shadow_price.shape, size)),
            np.zeros((answer.shared_price.size, size)),
        )
        system = Linearisation(industry, x, Held.by(industry.market, answer))
        try:
            passed_on = system.change(0 * held, held, *rooms)[0].sum(axis=0)
        except np.linalg.LinAlgError:  # as for a lone follower whose revenue is constant
            return Outcome(y, -np.inf, np.zeros_like(y), None)
        price, slope, _ = industry.demand(x.sum(axis=0))
        depressed = ((own.kept * y).sum(axis=0) * slope) @ passed_on
        gradient = own.kept * price - depressed - formulas.marginal_cost(own.market, y)
        profit = (own.kept * price * y - formulas.outlay(own.market, y)).sum()
        return Outcome(y, float(profit), gradient, answer)

    def slope(self, at: Outcome, move: Array, side: Array) -> float:
        """The rate at which profit changes along `move`, on the pieces where `side` lies."""
        market = self.own.market
        rate = np.where(side > market.previous, market.per_increase, -market.per_decrease)
        return float(np.vdot(at.gradient - rate, move))
