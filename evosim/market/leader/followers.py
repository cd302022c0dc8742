"""A Stackelberg leader's profit, once its followers have answered. Its outputs y are (s, m)."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import formulas
from evosim.market.general import GeneralSolver, Solution
from evosim.market.industry import NO_LEADER, Industry
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.vi.problem import Array

if TYPE_CHECKING:
    from evosim.market.compiled.problem import MarketProblem


class Outcome(NamedTuple):
    """`gradient` leaves out the leader's own cost of change. Without an `answer`, profit is -∞."""

    y: Array
    profit: float
    gradient: Array
    answer: Solution | None


class Followers:
    """`unit` is the size of each commodity's market, and `yardstick` that of its price."""

    def __init__(
        self,
        industry: Industry,
        solver: GeneralSolver,
        options: SolverOptions,
        last: Equilibrium | None,
    ) -> None:
        self.firms = np.flatnonzero(industry.structure.leading())
        self.own = industry.part(self.firms)
        self.industry = industry.with_structure(leader=NO_LEADER)
        self.solver, self.options, self.last, self.iterations = solver, options, last, 0
        self.failure = EquilibriumError("the followers have no equilibrium.")
        self.unit, self.yardstick = industry.market.quantity, industry.market.price
        self.latest: Solution | None = None  # where the next solve starts
        limit = industry.market.limit.copy()
        limit[self.firms] = np.inf
        self._period = solver.period(
            self.industry.with_market(limit=limit), industry.market.previous, last
        )
        self._held = self._period.draft.output[0, self.firms]

    def measure_by(self, answer: Solution) -> None:
        total = answer.production[0].sum(axis=0)
        self.unit = self.industry.demand.size(total)
        self.yardstick = self.industry.demand.yardstick(self.industry.demand(total)[0])

    @cached_property
    def _projection(self) -> "MarketProblem":
        from evosim.market.compiled.problem import MarketProblem

        projection = MarketProblem(self.own.market.use.shape, SolverOptions(threads=1))
        projection.work.demand.fill(1.0)
        projection.begin(self.own.market.without_costs_of_change(), np.empty(0))
        return projection

    def nearest(self, y: Array, weight: Array | float = 1.0) -> Array:
        """The leader's feasible output that is closest to y."""
        market = self.own.market
        if not np.isfinite(market.limit).any():
            return np.clip(y, market.floor, market.capacity)
        mu, metric = np.zeros(market.limit.shape), weight / self.unit**2 + 0 * y
        return self._projection.respond(y, mu, np.zeros_like(y), metric).point

    def facing(self, y: Array) -> Industry:
        """The followers' market, in which the leader's firms are held at y."""
        market, held = self.industry.market, {}
        for name, value in (("floor", y), ("capacity", y), ("limit", np.inf)):
            held[name] = getattr(market, name).copy()
            held[name][self.firms] = value
        return self.industry.with_market(**held)

    def without_lead(self, conduct: float) -> Array | None:
        """What the leader would make if it moved with the others, and had this conduct."""
        conducts = self.industry.structure.conduct.copy()
        conducts[self.firms] = conduct
        industry = self.industry.with_structure(conduct=conducts)
        try:
            period = self.solver.period(industry, industry.market.previous, self.last)
            answer = period.solve(self.options)
        except EquilibriumError as error:
            self.failure = error
            return None
        self.iterations += answer.iterations
        return answer.production[0][self.firms]

    def __call__(self, y: Array) -> Outcome:
        period, own, unanswered = self._period, self.own, Outcome(y, -np.inf, 0 * y, None)
        try:
            start = self.latest.x if self.latest else None
            self.latest = answer = period.solve(self.options, period.holding(self._held, y), start)
        except EquilibriumError as error:
            self.failure = error
            return unanswered
        self.iterations += answer.iterations
        passed_on = answer.responses(self._held[0])[:, period.draft.markets.total[0, 0]]
        if not np.isfinite(passed_on).all():  # as for a lone follower whose revenue is constant
            return unanswered
        price, slope, _ = self.industry.demand(answer.production[0].sum(axis=0))
        depressed = passed_on @ ((own.kept * y).sum(axis=0) * slope)
        gradient = own.kept * price - depressed - formulas.marginal_cost(own.market, y)
        profit = (own.kept * price * y - formulas.outlay(own.market, y)).sum()
        return Outcome(y, float(profit), gradient, answer)

    def slope(self, at: Outcome, move: Array, side: Array) -> float:
        """The rate at which profit changes along `move`, on the pieces where `side` lies."""
        market = self.own.market
        rate = np.where(side > market.previous, market.per_increase, -market.per_decrease)
        return float(np.vdot(at.gradient - rate, move))
