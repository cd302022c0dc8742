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
from evosim.market.compiled.iteration import full_steps
from evosim.market.compiled.least_prices import lower_prices
from evosim.market.compiled.newton import newton_step, reduce_firms
from evosim.market.compiled.projection import rebase_firms
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    BINDING,
    CHECKED,
    FAILED,
    FLAGGED,
    PRICE,
    SLOPE,
    STEP_ARRAYS,
    aligned,
    allocate,
)
from evosim.market.model import Equilibrium, Market, Route
from evosim.market.options import SolverOptions
from evosim.vi.problem import Approximation, Array


@dataclass(slots=True)
class MarketApproximation(Approximation):
    multipliers: Array
    factored: bool = False  # whether the workspace holds factors for this metric
    borrowed: bool = False  # whether the metric was chosen at another point


class MarketProblem:
    """Holds one run's buffers; `begin` points it at a period. `vi.problem` describes its steps."""

    checked: Equilibrium  # the point last checked, whether it passed or not
    nonconcave: int  # how many of its outputs a long move might improve

    def __init__(self, shape: tuple[int, int, int], options: SolverOptions) -> None:
        firms, constraints, commodities = shape
        self.options = options
        self.work = allocate(firms, commodities, constraints, options.threads)
        self.demand = self.work.demand[APPROXIMATED]
        chunks = len(self.work.tallies)
        self._step_arrays = aligned(STEP_ARRAYS, firms, commodities)
        self._trial_multipliers = np.empty((firms, constraints))
        self._tableaus = np.empty((chunks, constraints, commodities + 1))
        self._labels = np.empty((chunks, 3, max(commodities, constraints) + 16), np.int32)
        self._tuned = options.metric == "diagonal" and options.prox == "exact"

    def begin(self, market: Market, multipliers: Array) -> None:
        self.market = market
        self._expected = multipliers  # from which the next prox starts
        self._programs: Any = None

    def take_full_steps(self, x: Array, options: SolverOptions) -> int:
        """Move x on, and return the number of Newton steps. `checked` tells if that is enough."""
        accounts = self._blank_accounts(x)
        mu = self._expected.copy()
        steps, residual, self.nonconcave = full_steps(
            self.market,
            self.work,
            x,
            mu,
            accounts,
            self._step_arrays,
            self._trial_multipliers,
            float(options.tolerance),
            min(options.max_iterations, 2**31),
        )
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
        # The sums of ∇f's columns, of which the largest is the ‖∇f‖₁ of the paper's section 6.1.
        columns = np.abs(coupling).sum(axis=0) - np.abs(coupling) + np.abs(diagonal + coupling)
        gamma = self.options.gamma(columns.max(), x.size)
        return self.respond(x, mu, self.f(x), np.full_like(x, gamma))

    def respond(
        self, x: Array, mu: Array, f: Array | None, metric: Array | None
    ) -> MarketApproximation:
        """The approximation step (10) for a force f and a metric, or else for the market's own.

        All are (n, m) but `mu`, which is (n, p) and is improved in place.
        """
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
            self._prox_by_osqp(x, f, metric, point, mu)
            u = point - x
            energy = float(np.vdot(u, metric * u))
            residual = float(np.max(np.abs(metric * u) / self.demand[PRICE]))
        merit = math.sqrt(energy)
        scalar_metric = self.options.metric != "diagonal"
        relative = self.options.stopping == "relative"
        if scalar_metric or relative:
            # The paper's residual, equation (20): ‖(Gu, u)‖.
            papers_residual = float(np.linalg.norm(np.hypot(1, metric) * (point - x)))
            if scalar_metric:
                merit = papers_residual
            if relative:
                residual = papers_residual
        if not energy < math.inf:
            merit = math.inf
            residual = math.inf
        self._latest = MarketApproximation(x, f, metric, point, merit, residual, mu, exact)
        return self._latest

    def _prox_by_osqp(self, x: Array, f: Array, metric: Array, point: Array, mu: Array) -> None:
        """Replace `point` and `mu` where the exact prox failed, or everywhere if that is asked."""
        from evosim.market.compiled.osqp_prox import FirmPrograms  # it imports SciPy

        chosen = (self.work.counts[:, BINDING] == FAILED) | (self.options.prox == "osqp")
        self._programs = self._programs or FirmPrograms(self.market, self.work)
        for i in np.flatnonzero(chosen).tolist():
            point[i] = self._programs.prox(i, x[i], f[i], metric[i], mu[i])

    def newton_point(self, at: Approximation) -> Array | None:
        """x + Δx, where (Y∇f + X)Δx = (YG + X)u: the paper's equation (19)."""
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
        regular = newton_step(market, work, at.x, target, self._expected, 1e-9)
        return target if regular else None

    def solve_shifted(self, x: Array, metric: Array, right: Array) -> Array | None:
        """Solve (G + ∇f)z = right. For each commodity that matrix is a diagonal plus rank one."""
        diagonal, coupling = formulas.jacobian_parts(self.market, x)
        inverse = 1 / (metric + diagonal)
        change = (inverse * right).sum(axis=0) / (1 + (inverse * coupling).sum(axis=0))
        return inverse * (right - coupling * change)

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        """Check x itself, so that a market at rest stays put, and failing that its prox."""
        assert isinstance(at, MarketApproximation)
        relative = self.options.stopping == "relative"
        if relative:  # the paper's rule is met; it adds to the check and does not replace it
            tolerance = max(self.options.tolerance, SolverOptions.tolerance)
        for x in (at.x, at.point):
            self.checked, self.nonconcave = self.check(x, at.multipliers)
            if self.checked.residual <= tolerance:
                return x, at.residual if relative else self.checked.residual
        return x, math.inf if relative else self.checked.residual

    def check(self, x: Array, mu: Array) -> tuple[Equilibrium, int]:
        accounts = self._blank_accounts(x)
        residual, nonconcave = check(self.market, self.work, x, mu, accounts)
        return self._answer(x, mu, accounts, 0, residual), nonconcave

    def _blank_accounts(self, x: Array) -> Accounts:
        return Accounts(np.empty(len(x)), np.empty(x.shape), np.empty(x.shape))

    def _answer(
        self, x: Array, mu: Array, accounts: Accounts, newton_steps: int, residual: float
    ) -> Equilibrium:
        price = self.work.demand[CHECKED, PRICE].copy()
        return Equilibrium(
            production=x,
            price=price,
            profit=accounts.profit,
            cost_of_change=accounts.cost_of_change,
            previous_production=self.market.previous,
            shadow_price=mu,
            capacity_shadow_price=accounts.capacity_price,
            solver_route=Route.KERNELS,
            iterations=newton_steps,
            newton_steps=newton_steps,
            residual=residual,
        )

    def least_prices(self) -> tuple[Array, Array] | None:
        """For the constraints and capacities of the point last certified; None if not found."""
        checked = self.checked
        x = checked.production
        mu = checked.shadow_price.copy()
        rents = checked.capacity_shadow_price.copy()
        lower_prices(EVERY, self.market, self.work, x, mu, rents, self._tableaus, self._labels)
        if np.count_nonzero(self.work.tallies[:, FLAGGED]):
            return None
        return mu, rents
