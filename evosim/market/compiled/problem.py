"""A period as a `vi` problem, on the compiled kernels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.market import formulas
from evosim.market.compiled.approximation import approximate_firms, place_trial
from evosim.market.compiled.check import Accounts, check
from evosim.market.compiled.chunks import EVERY, tally
from evosim.market.compiled.curves import evaluate_demand
from evosim.market.compiled.iteration import BUFFERS, full_steps
from evosim.market.compiled.least_prices import lower_prices
from evosim.market.compiled.newton import newton_step, reduce_firms
from evosim.market.compiled.projection import rebase_firms
from evosim.market.compiled.prox import FAILED
from evosim.market.compiled.workspace import APPROXIMATED, CHECKED, PRICE, SLOPE, aligned, allocate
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
        self.work = allocate(firms, commodities, constraints, options.threads)
        self.demand = self.work.demand[APPROXIMATED]
        chunks = len(self.work.tallies)
        self._buffers = aligned(BUFFERS, firms, commodities), np.empty((firms, constraints))
        self._simplex = (
            np.empty((chunks, constraints, commodities + 1)),
            np.empty((chunks, 3, max(commodities, constraints) + 16), np.int32),
        )
        self._tuned = options.metric == "diagonal" and options.prox == "exact"

    def begin(self, market: Market, multipliers: Array) -> None:
        self.market = market
        self._expected = multipliers
        self._programs: Any = None

    def take_full_steps(self, x: Array, options: SolverOptions) -> int:
        """Move x on, for as many steps as are returned. `checked` tells whether that is enough."""
        accounts = self._blank_accounts(x)
        mu = self._expected.copy()
        limits = float(options.tolerance), min(options.max_iterations, 2**31)
        found = full_steps(self.market, self.work, x, mu, accounts, *self._buffers, *limits)
        steps, residual, self.doubtful = found
        self.checked = self._answer(x, mu, accounts, steps, residual)
        self._expected = mu
        return steps

    def f(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return formulas.marginal_loss(self.market, x)

    def prox(self, x: Array, force: Array, metric: Array) -> Array:
        return self.respond(x, self._expected.copy(), force, metric).point

    def approximate(self, x: Array) -> Approximation:
        if not evaluate_demand(self.market, x, self.demand):
            return self._undefined(x)
        at = self._choose_metric(x, self._expected.copy())
        self._expected = at.multipliers
        return at

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        assert isinstance(at, MarketApproximation)
        x = np.empty_like(target)
        if not place_trial(self.market, at.x, target, length, x, self.demand):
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
            rebase_firms(EVERY, self.market, self.work, at.metric, unused, unused)
        unit = np.zeros_like(self.work.demand)
        unit[APPROXIMATED, SLOPE] = 1.0
        reduce_firms(EVERY, self.market, self.work._replace(demand=unit), at.x)
        system = self.work.systems.sum(axis=0)
        return system[:-1] + np.diag(system[-1])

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
            f = np.empty_like(x)
            metric = np.empty_like(x)
        point = np.empty_like(x)
        approximate_firms(
            EVERY, self.market, self.work, x, f, metric, point, mu, given, True, math.inf
        )
        energy, residual, failures, _ = tally(self.work)
        exact = not failures and self.options.prox == "exact"
        if not exact and np.isfinite(f).all():
            from evosim.market.compiled.osqp_prox import FirmPrograms  # it imports SciPy

            chosen = (self.work.counts[:, 0] == FAILED) | (self.options.prox == "osqp")
            self._programs = self._programs or FirmPrograms(self.market, self.work)
            for i in np.flatnonzero(chosen).tolist():
                point[i] = self._programs.prox(i, x[i], f[i], metric[i], mu[i])
            energy = float(np.vdot(point - x, metric * (point - x)))
            residual = float(np.max(np.abs(metric * (point - x)) / self.demand[PRICE]))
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
        market = self.market
        work = self.work
        if at is not self._latest:  # the workspace has moved on
            evaluate_demand(market, at.x, self.demand)
            at = self.respond(at.x, at.multipliers.copy(), at.f, at.metric)
        target = at.point.copy()
        if not (self._tuned and at.factored):
            diagonal = at.metric
            if self.options.metric != "diagonal":
                diagonal = formulas.jacobian_parts(market, at.x)[0]
            mismatch = (at.metric - diagonal) * (at.point - at.x)
            rebase_firms(EVERY, market, work, diagonal, mismatch, target)
        self._expected = at.multipliers.copy()
        return target if newton_step(market, work, at.x, target, self._expected, 1e-9) else None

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

    def check(self, x: Array, mu: Array) -> tuple[Equilibrium, int]:
        accounts = self._blank_accounts(x)
        residual, doubtful = check(self.market, self.work, x, mu, accounts)
        return self._answer(x, mu, accounts, 0, residual), doubtful

    def _blank_accounts(self, x: Array) -> Accounts:
        return Accounts(np.empty(len(x)), np.empty(x.shape), np.empty(x.shape))

    def _answer(
        self, x: Array, mu: Array, accounts: Accounts, steps: int, residual: float
    ) -> Equilibrium:
        price = self.work.demand[CHECKED, PRICE].copy()
        profit, change, rent = accounts
        return Equilibrium(
            production=x,
            price=price,
            profit=profit,
            cost_of_change=change,
            previous_production=self.market.previous,
            shadow_price=mu,
            capacity_shadow_price=rent,
            solver_route="kernels",
            iterations=steps,
            residual=residual,
        )

    def least_prices(self) -> tuple[Array, Array] | None:
        """For the constraints and capacities of the point last certified; None if not found."""
        checked = self.checked
        prices = checked.shadow_price.copy(), checked.capacity_shadow_price.copy()
        lower_prices(EVERY, self.market, self.work, checked.production, *prices, *self._simplex)
        return None if np.count_nonzero(self.work.tallies[:, 2]) else prices
