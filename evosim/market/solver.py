"""From one period's market to a checked equilibrium, or to the reason there is none."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market.compile import NOTICE
from evosim.market.descent import PotentialDescent
from evosim.market.model import Equilibrium, Market, Names
from evosim.market.nash import best_deviation
from evosim.market.options import SolverOptions
from evosim.market.problem import MarketProblem
from evosim.market.structure import NO_LEADER, Industry, Structure
from evosim.vi import newton
from evosim.vi.driver import iterate, method
from evosim.vi.problem import Array, Step
from evosim.vi.result import Result, Status

if TYPE_CHECKING:
    from evosim.market.structured import StructuredProblem

FOLLOWER_ITERATIONS = 100  # a leader tries many outputs, and some may leave no equilibrium


class PeriodSolver:
    """Solves one period after another in the same buffers."""

    def __init__(self, names: Names, options: SolverOptions) -> None:
        self.names, self.options = names, options
        self.shape = len(names.firm), len(names.constraint), len(names.commodity)

    @cached_property
    def plain(self) -> MarketProblem:
        return MarketProblem(self.shape, self.options)

    @cached_property
    def structured(self) -> "StructuredProblem":
        from evosim.market.structured import StructuredProblem

        return StructuredProblem(self.shape, self.options.threads)

    def solve(
        self, market: Market, structure: Structure | None, last: Equilibrium | None
    ) -> Equilibrium:
        """Start from `market.previous`, and from the multipliers of the `last` period."""
        if structure is None:
            answer = self._plain(market, market.previous, last, self.options)
            if not self.plain.doubtful:
                return answer
            return self._nash(Industry.of(market, Structure.plain(*market.floor.shape)), answer)
        industry = Industry.of(market, structure)
        if structure.leader == NO_LEADER:
            answer = self.simultaneous(industry, market.previous, last, self.options)
        else:
            industry, answer = self._led(industry, last)
        return industry.with_accounts(self._nash(industry, answer))

    def _led(self, industry: Industry, last: Equilibrium | None) -> tuple[Industry, Equilibrium]:
        """Return the market that the followers face, and its equilibrium."""
        from evosim.market.followers import Followers
        from evosim.market.leader import lead

        limit = min(self.options.max_iterations, FOLLOWER_ITERATIONS)
        options = replace(self.options, max_iterations=limit)
        followers = Followers(industry, partial(self.simultaneous, options=options), last)
        answer = lead(followers)
        return followers.facing(answer.production[followers.firms]), answer

    def simultaneous(
        self, industry: Industry, near: Array, last: Equilibrium | None, options: SolverOptions
    ) -> Equilibrium:
        """Solve the inequality of a period that has no leader, starting `near` some outputs."""
        market, structure = industry.market, industry.structure
        unpriced = np.zeros_like(structure.shared_limit)
        if not structure.features():
            return self._plain(market, near, last, options)._replace(shared_price=unpriced)
        problem = self.structured
        prices = np.where(
            np.isfinite(structure.shared_limit), last.shared_price if last else 0, 0.0
        )
        problem.begin(industry, _multipliers(market, last), prices, options.tolerance)
        start = starting_point(market, near, structure.linear)
        result = iterate(problem, problem.step_rule(options.method), start, options)
        self._insist(market, result, ~structure.linear)
        return problem.checked._replace(iterations=result.iterations)

    def _plain(
        self, market: Market, near: Array, last: Equilibrium | None, options: SolverOptions
    ) -> Equilibrium:
        problem = self.plain
        problem.begin(market, _multipliers(market, last))
        start = starting_point(market, near)
        if not options.uses_potential:
            start = _pulled_in(market, start)
        result = iterate(problem, step_rule(problem), start, options)
        if NOTICE.unfinished:
            NOTICE.unfinished = False
            problem.compile_rest()
        self._insist(market, result)
        return problem.checked._replace(iterations=result.iterations)

    def _nash(self, industry: Industry, answer: Equilibrium) -> Equilibrium:
        if (deviation := best_deviation(industry, answer)) is None:
            return answer
        if self.options.non_nash == "stop":
            raise EquilibriumError(deviation.describe(self.names))
        return answer._replace(nash_gap=deviation.gain)

    def _insist(self, market: Market, result: Result, isoelastic: np.ndarray | bool = True) -> None:
        if result.converged:
            return
        makers = np.maximum((result.x > 0).sum(axis=0), 1)
        if (inelastic := np.flatnonzero((market.elasticity * makers <= 1) & isoelastic)).size:
            names = listing(self.names.commodity[j] for j in inelastic)
            remedy = f"Demand for {names} is so inelastic that there may be none: "
            remedy += "raise demand.elasticity, or set a floor."
        elif result.status is Status.ITERATION_LIMIT and result.residual > 1e-12:
            remedy = "Raise solver.max_iterations, or use the default solver."
        else:
            remedy = "Use the default solver, or check the inputs for extreme values."
        raise EquilibriumError(
            f"the solver found no equilibrium ({result}, against a tolerance of "
            f"{self.options.tolerance:g}). {remedy}"
        )


def step_rule(problem: MarketProblem) -> Step:
    options = problem.options
    if options.uses_potential:
        return newton.Hybrid(problem, PotentialDescent(problem), demanding=True)
    if options.fallback == "potential":
        options = replace(options, fallback="projection_proximal")
    return method(problem, options)


def _multipliers(market: Market, last: Equilibrium | None) -> Array:
    return np.zeros(market.limit.shape) if last is None else last.shadow_price


def starting_point(market: Market, near: Array, linear: np.ndarray | bool = False) -> Array:
    """`near`, within today's bounds; equal shares of any commodity that this leaves priceless."""
    start = np.minimum(np.maximum(near, market.floor), market.capacity)
    total = start.sum(axis=0)
    if total.min() > 0:
        return start
    shares = np.clip(market.quantity / len(start), market.floor, market.capacity)
    shares += np.minimum(market.capacity - shares, -np.minimum(shares, 0).sum(axis=0))
    return np.where((total > 0) | linear, start, shares)


def _pulled_in(market: Market, start: Array) -> Array:
    """Shrink the outputs of firms far past a limit, whose prox could leave demand undefined."""
    load = np.einsum("ipm,im->ip", market.use, start)
    over = (load > 2 * market.limit) & (market.limit >= 0)
    share = np.divide(market.limit, load, np.ones_like(load), where=over).min(axis=1, initial=1.0)
    pulled = np.clip(start * share[:, None], market.floor, market.capacity)
    return np.where(pulled.sum(axis=0) > 0, pulled, start)
