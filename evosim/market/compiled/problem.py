"""A period as a `vi` problem, on the compiled kernels."""

import math
from dataclasses import dataclass

import numpy as np

from evosim.jit import compile_for
from evosim.market import formulas
from evosim.market.compiled.approximation import approximate_firms, place_trial
from evosim.market.compiled.check import check_firms, measure_demand
from evosim.market.compiled.chunks import Chunks
from evosim.market.compiled.curves import evaluate_demand
from evosim.market.compiled.krylov import FEWEST_COMMODITIES, MOST_STEPS, krylov_totals
from evosim.market.compiled.least_prices import lower_prices
from evosim.market.compiled.newton import expand_firms, rebase_firms, reduce_firms, solve_totals
from evosim.market.compiled.osqp_prox import FirmPrograms
from evosim.market.compiled.prox import FAILED
from evosim.market.compiled.workspace import PRICE, SLOPE, YARDSTICK, allocate
from evosim.market.model import Equilibrium, Market
from evosim.market.options import SolverOptions
from evosim.vi.problem import Approximation, Array


@dataclass(slots=True)
class MarketApproximation(Approximation):
    multipliers: Array
    factored: bool = False  # whether the workspace holds factors for this metric
    borrowed: bool = False  # whether the metric was chosen at another point


class MarketProblem:
    """Holds one run's buffers; `begin` points it at a period."""

    def __init__(self, shape: tuple[int, int, int], options: SolverOptions) -> None:
        firms, constraints, commodities = shape
        self.options = options
        self.chunks = Chunks(firms, commodities, options.threads)
        self.work = allocate(firms, commodities, constraints, len(self.chunks.spans))
        self._systems = np.empty((len(self.chunks.spans), commodities + 1, commodities))
        self._checked_demand = np.empty((YARDSTICK + 1, commodities))
        self._simplex = (
            np.empty((len(self.chunks.spans), constraints, commodities + 1)),
            np.empty((len(self.chunks.spans), 3, max(commodities, constraints) + 16), np.int32),
        )
        self._krylov: list[Array] = []
        if commodities >= FEWEST_COMMODITIES:
            shapes = (MOST_STEPS + 2, commodities), (MOST_STEPS + 3, MOST_STEPS + 1)
            self._krylov = [np.empty(each) for each in shapes]
        self._tuned = options.metric == "diagonal" and options.prox == "exact"
        self._costs: tuple[Array | None, Array | None] = (None, None)

    def begin(self, market: Market, multipliers: Array) -> None:
        self.market, self._expected = market, multipliers
        self._programs = FirmPrograms(market, self.work)
        self.work.resting.fill(False)
        if self._costs[0] is not market.scale or self._costs[1] is not market.cost_elasticity:
            self._costs = market.scale, market.cost_elasticity
            self.work.costed.fill(np.nan)

    def f(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return formulas.marginal_loss(self.market, x)

    def prox(self, x: Array, force: Array, metric: Array) -> Array:
        return self.respond(x, self._expected.copy(), force, metric).point

    def approximate(self, x: Array) -> Approximation:
        if not evaluate_demand(self.market, x, self.work.demand):
            return self._undefined(x)
        at = self._choose_metric(x, self._expected.copy())
        self._expected = at.multipliers
        return at

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        assert isinstance(at, MarketApproximation)
        x = np.empty_like(target)
        if not place_trial(self.market, at.x, target, length, x, self.work.demand):
            return self._undefined(x)
        if length == 1:
            mu = self._expected.copy()
        else:
            mu = at.multipliers + length * (self._expected - at.multipliers)
        if self.options.metric == "diagonal":
            return self._choose_metric(x, mu)
        trial = self.respond(x, mu, self.f(x), at.metric)
        trial.borrowed = isinstance(self.options.metric, str)
        return trial

    def adopt(self, trial: Approximation) -> Approximation:
        assert isinstance(trial, MarketApproximation)
        self._expected = trial.multipliers
        return self.approximate(trial.x) if trial.borrowed else trial

    def expect(self, multipliers: Array) -> None:
        """Start the next prox from these multipliers."""
        self._expected = multipliers

    def total_response(self, at: MarketApproximation) -> Array:
        """Σ Pᵢ for the latest prox: how its totals answer a force on every firm."""
        if not at.factored:
            unused = np.zeros_like(at.x)
            self.chunks.run(rebase_firms, self.market, self.work, at.metric, unused, unused)
        unit = np.zeros_like(self.work.demand)
        unit[SLOPE] = 1.0
        work = self.work._replace(demand=unit)
        self.chunks.run(reduce_firms, self.market, work, at.x, at.point, self._systems)
        return self._systems[:, :-1].sum(axis=0)

    def _undefined(self, x: Array) -> MarketApproximation:
        return MarketApproximation(x, x, x, x, math.inf, math.inf, self._expected)

    def _choose_metric(self, x: Array, mu: Array) -> MarketApproximation:
        if self.options.metric == "diagonal":
            return self.respond(x, mu, None, None)
        diagonal, coupling = formulas.jacobian_parts(self.market, x)
        columns = np.abs(coupling).sum(axis=0) - np.abs(coupling) + np.abs(diagonal + coupling)
        gamma = self.options.gamma(columns.max(), x.size)
        return self.respond(x, mu, self.f(x), np.full_like(x, gamma))

    def respond(
        self, x: Array, mu: Array, f: Array | None, metric: Array | None
    ) -> MarketApproximation:
        """The prox at x for a force f and a metric; without them, for the market's own."""
        given = f is not None
        if f is None or metric is None:
            f, metric = np.empty_like(x), np.empty_like(x)
        point = np.empty_like(x)
        energy, residual, failures = 0.0, 0.0, 0
        for part in self.chunks.run(
            approximate_firms, self.market, self.work, x, f, metric, point, mu, given
        ):
            energy += part[0]
            residual = max(residual, part[1])
            failures += part[2]
        exact = not failures and self.options.prox == "exact"
        if not exact and np.isfinite(f).all():
            chosen = (self.work.counts[:, 0] == FAILED) | (self.options.prox == "osqp")
            for i in np.flatnonzero(chosen).tolist():
                point[i] = self._programs.prox(i, x[i], f[i], metric[i], mu[i])
            energy = float(np.vdot(point - x, metric * (point - x)))
            residual = float(np.max(np.abs(metric * (point - x)) / self.work.demand[PRICE]))
        merit = math.sqrt(energy)
        if self.options.metric != "diagonal" or self.options.stopping == "relative":
            papers = float(np.linalg.norm(np.hypot(1, metric) * (point - x)))
            merit = merit if self.options.metric == "diagonal" else papers
            residual = papers if self.options.stopping == "relative" else residual
        if not energy < math.inf:
            merit = residual = math.inf
        self._latest = MarketApproximation(x, f, metric, point, merit, residual, mu, exact)
        return self._latest

    def newton_point(self, at: Approximation) -> Array | None:
        assert isinstance(at, MarketApproximation)
        market, work, run = self.market, self.work, self.chunks.run
        if at is not self._latest:  # the workspace has moved on
            evaluate_demand(market, at.x, work.demand)
            at = self.respond(at.x, at.multipliers.copy(), at.f, at.metric)
        target, change = at.point.copy(), np.empty(at.x.shape[1])
        if not (self._tuned and at.factored):
            diagonal = at.metric
            if self.options.metric != "diagonal":
                diagonal = formulas.jacobian_parts(market, at.x)[0]
            mismatch = (at.metric - diagonal) * (at.point - at.x)
            run(rebase_firms, market, work, diagonal, mismatch, target)
        self._expected = at.multipliers.copy()
        if not (self._krylov and krylov_totals(market, work, at.x, target, change, *self._krylov)):
            run(reduce_firms, market, work, at.x, target, self._systems)
            if not solve_totals(self._systems, change):
                return None
        run(expand_firms, market, work, at.x, change, target, self._expected)
        return target

    def solve_shifted(self, x: Array, metric: Array, right: Array) -> Array | None:
        diagonal, coupling = formulas.jacobian_parts(self.market, x)
        give = 1 / (metric + diagonal)
        change = (give * right).sum(axis=0) / (1 + (give * coupling).sum(axis=0))
        return give * (right - coupling * change)

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        """Check x itself, so that a market at rest stays put, and failing that its prox."""
        assert isinstance(at, MarketApproximation)
        relative = self.options.stopping == "relative"
        if relative:  # the paper's rule is met; it adds to the check and does not replace it
            tolerance = max(self.options.tolerance, SolverOptions.tolerance)
        for x in (at.x, at.point):
            self.checked, self.doubtful = self.check(x, at.multipliers)
            if self.checked.residual <= tolerance:
                return x, at.residual if relative else self.checked.residual
        return x, math.inf if relative else self.checked.residual

    def compile_rest(self) -> None:
        """Compile the kernels that a run may not have needed, so that no later one waits."""
        x, market, work = self.market.previous, self.market, self.work
        compile_for(rebase_firms, 0, 0, 0, market, work, x, x, x)
        compile_for(reduce_firms, 0, 0, 0, market, work, x, x, self._systems)
        compile_for(solve_totals, self._systems, x[0])
        compile_for(krylov_totals, market, work, x, x, x[0], x, x)
        compile_for(expand_firms, 0, 0, 0, market, work, x, x[0], x, x)
        compile_for(place_trial, market, x, x, 1.0, x, x)
        compile_for(check_firms, 0, 0, 0, market, x, x, x, x[0], x, x)
        compile_for(measure_demand, market, x, x)
        compile_for(lower_prices, 0, 0, 0, market, work, x, x, x, x, *self._simplex)

    def check(self, x: Array, mu: Array) -> tuple[Equilibrium, int]:
        demand = self._checked_demand
        profit, change, capacity_price = np.empty(len(x)), np.empty_like(x), np.empty_like(x)
        residual, doubtful = math.inf, 0
        if measure_demand(self.market, x, demand):
            residual = 0.0
            for part in self.chunks.run(
                check_firms, self.market, demand, x, mu, profit, change, capacity_price
            ):
                residual = max(residual, part[0])
                doubtful += part[1]
        accounts = demand[PRICE].copy(), profit, change, self.market.previous
        checked = Equilibrium(x, *accounts, mu, capacity_price, 0, residual)
        return checked, doubtful

    def least_prices(self) -> tuple[Array, Array] | None:
        """For the constraints and capacities of the point last certified; None if not found."""
        checked = self.checked
        prices = checked.shadow_price.copy(), checked.capacity_shadow_price.copy()
        state = self.market, self.work, self._checked_demand, checked.production
        return (
            None if any(self.chunks.run(lower_prices, *state, *prices, *self._simplex)) else prices
        )
