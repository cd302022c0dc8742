"""A period with market structure as a `vi` problem, for the same driver and the same hybrid."""

import math
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from evosim.market import formulas
from evosim.market.compiled.approximation import KEPT_SHARE
from evosim.market.compiled.check import check_firms
from evosim.market.compiled.descent import damped
from evosim.market.compiled.workspace import PRICE
from evosim.market.coupled import CoupledProx, ProxFailure, Proximal
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium
from evosim.market.owner_prox import measure_curvature
from evosim.vi import newton
from evosim.vi.problem import Approximation, Array, Step

FIRST_FLOOR = 1e-2  # of the metric, in units of nσ
FLOOR_RETRIES = (1e-2, 1e2, 1e-4, 1e4, 1.0)  # multiples of the least floor
PATIENCE = 6  # iterations in which the error must fall to a third


@dataclass(slots=True)
class StructuredApproximation(Approximation):
    prox: Proximal
    checked: Equilibrium
    error: float  # the force behind the step, over the price


class StructuredProblem:
    """Holds one run's buffers; `begin` points it at a period."""

    def __init__(self, shape: tuple[int, int, int], threads: int) -> None:
        self.coupled = CoupledProx(shape, threads)

    def begin(
        self, industry: Industry, multipliers: Array, shared_price: Array, tolerance: float
    ) -> None:
        self.industry, self._expected = industry, (multipliers, shared_price)
        self.tolerance, firms = tolerance, len(multipliers)
        self._floor, self._least = FIRST_FLOOR * firms, 1e-4 * min(firms, 100)
        self._lowest = self._least
        self.coupled.begin(industry)

    def step_rule(self, method: str) -> Step:
        """Outputs with no slope of their own need a floor under the metric, which follows the error
        down. A low one settles near-ties between them; a high one damps rounding and unequal tax
        rates. So where progress stops, the rule starts afresh with another.
        """

        def fresh() -> Step:
            if method == "hybrid":
                return newton.Hybrid(self, self.descend, demanding=True)
            return newton.Local(self) if method == "newton" else newton.LineSearch(self)

        rule, retries, best, waited = fresh(), cycle(FLOOR_RETRIES), math.inf, 0

        def step(at: Approximation) -> Approximation | None:
            nonlocal rule, best, waited
            assert isinstance(at, StructuredApproximation)
            best, waited = (at.error, 0) if at.error < best / 3 else (best, waited + 1)
            if waited < PATIENCE or at.error > 0.1:  # far away, the fallback is at work
                return rule(at)
            self._floor = self._lowest = next(retries) * self._least
            rule, best = fresh(), math.inf
            return self.approximate(at.x)

        return step

    def approximate(self, x: Array) -> Approximation:
        industry, market, (mu, shared_price) = self.industry, self.industry.market, self._expected
        undefined = Approximation(x, x, x, x, math.inf, math.inf)
        price, slope, bend = industry.demand(x.sum(axis=0))
        f = formulas.marginal_cost(market, x) - industry.marginal_revenue(x, price, slope)
        if not (np.isfinite(f).all() and np.isfinite(bend).all()):
            return undefined
        yardstick, sigma, metric = (
            industry.yardstick(price),
            industry.kept * slope,
            np.empty_like(x),
        )
        push = -f - industry.charge(shared_price) - np.einsum("ip,ipm->im", mu, market.use)
        measure_curvature(market, x, push, sigma, yardstick, metric)
        stiffness = industry.power * slope
        metric += np.where(industry.joint[:, None], 0.0, stiffness)
        metric = np.maximum(metric, self._floor * sigma)
        stiffness[~industry.joint] = 0.0
        try:
            prox = self.coupled(
                x, f, metric, stiffness, sigma.max(axis=0), yardstick, mu, shared_price
            )
        except (ProxFailure, np.linalg.LinAlgError):
            return undefined
        merit = math.sqrt(abs(np.vdot(prox.point - x, prox.force) + prox.unmet))
        error = float(np.max(np.abs(prox.force) / yardstick))
        checked = check(industry, x, prox.multipliers, prox.shared_price)
        if error <= self.tolerance < checked.residual:  # x may miss a kink or a limit by rounding
            checked = check(industry, prox.point, prox.multipliers, prox.shared_price)
        if checked.residual <= self.tolerance:
            merit = 0.0
        return StructuredApproximation(
            x, f, metric, prox.point, merit, checked.residual, prox, checked, error
        )

    def newton_point(self, at: Approximation) -> Array | None:
        assert isinstance(at, StructuredApproximation)
        industry, prox, structure = self.industry, at.prox, self.industry.structure
        binding = prox.shared_price > 0
        room = (structure.shared_limit - industry.usage(at.x)[0])[binding]
        cases = (values[..., None] for values in (at.point - at.x, -prox.shared_force, room))
        try:
            move, rise = prox.response.balance(
                industry.coupling(at.x), structure.shared_use[binding], *cases
            )
        except np.linalg.LinAlgError:
            return None
        self._newton_prices = prox.shared_price.copy()
        self._newton_prices[binding] = np.maximum(prox.shared_price[binding] + rise[:, 0], 0)
        return at.point + move[..., 0]

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        assert isinstance(at, StructuredApproximation)
        market, start, prices = self.industry.market, at.x, at.prox.shared_price
        x = np.clip(target + (1 - length) * (start - target), market.floor, market.capacity)
        before, after = start.sum(axis=0), x.sum(axis=0)
        for j in np.flatnonzero((after < KEPT_SHARE * before) & ~self.industry.structure.linear):
            share = (1 - KEPT_SHARE) * before[j] / (before[j] - after[j])
            x[:, j] = start[:, j] + share * (x[:, j] - start[:, j])
        self._expected = at.prox.multipliers, prices + length * (self._newton_prices - prices)
        self._floor = max(min(self._floor, 0.1 * len(x) * at.error), self._lowest)
        return self.approximate(x)

    def adopt(self, trial: Approximation) -> Approximation:
        return trial

    def descend(self, at: Approximation) -> Approximation | None:
        """The hybrid's fallback. The prox has already minimised the potential's model."""
        assert isinstance(at, StructuredApproximation)
        industry, move = self.industry, at.point - at.x
        slope = industry.demand(at.x.sum(axis=0))[1]
        self._newton_prices = at.prox.shared_price
        step = damped(
            at,
            at.point,
            (move * at.prox.force).sum(axis=0),
            lambda x, frozen: industry.marginal_loss(x, slope if frozen else None),
        )
        return self.trial(at, *(step or (at.point, 1.0)))

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        if not isinstance(at, StructuredApproximation):
            return at.x, math.inf
        self.checked = at.checked
        if at.residual <= tolerance:
            self.checked = with_least_prices(self.industry, at.checked, tolerance)
        return at.checked.production, at.residual


def check(industry: Industry, x: Array, mu: Array, shared_price: Array) -> Equilibrium:
    """The plain test, on firms that take the yardstick as their price and have the same margins."""
    market, limit = industry.market, industry.structure.shared_limit
    price, slope, _ = industry.demand(x.sum(axis=0))
    demand = np.zeros((5, price.size))
    demand[PRICE] = demand[-1] = yardstick = industry.yardstick(price)
    income = industry.marginal_revenue(x, price, slope) - industry.charge(shared_price)
    stand_in = market._replace(per_unit=market.per_unit + (yardstick - income))
    profit, change, capacity_price = np.empty(len(x)), np.empty_like(x), np.empty_like(x)
    residual, _ = check_firms(0, 0, len(x), stand_in, demand, x, mu, profit, change, capacity_price)
    for used, size, most, paid in zip(*industry.usage(x), limit, shared_price, strict=True):
        if used != most and (paid > 0 or used > most):
            residual = max(residual, abs(used - most) / (size + abs(most)))
    profit += (x * (industry.kept * price - income)).sum(axis=1)
    accounts = price, profit, change, market.previous
    return Equilibrium(x, *accounts, mu, capacity_price, 0, residual, shared_price=shared_price)


def with_least_prices(industry: Industry, answer: Equilibrium, tolerance: float) -> Equilibrium:
    """Lower each cap's price as far as the outputs allow, which they do only if none is free.

    Otherwise that price would be whatever the iteration happened to start from.
    """

    def at(cap: int, price: float) -> Equilibrium | None:
        prices = answer.shared_price.copy()
        prices[cap] = price
        found = check(industry, answer.production, answer.shadow_price, prices)
        return found if found.residual <= allowed else None

    allowed = max(answer.residual, tolerance / 100)
    for cap in np.flatnonzero(answer.shared_price).tolist():
        low, high = 0.0, answer.shared_price[cap]
        if at(cap, (1 - 1e-6) * high):
            high = 0.0 if at(cap, 0.0) else high
            for _ in range(45 if high else 0):
                middle = (low + high) / 2
                low, high = (low, middle) if at(cap, middle) else (middle, high)
            answer = at(cap, high) or answer
    return answer
