"""Any market, assembled from its components and solved as one sparse problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import catalogue, formulas, ledger
from evosim.market.assembly.builder import Guesses, joined
from evosim.market.assembly.draft import Draft, Reader, Reading
from evosim.market.assembly.forces import Forces
from evosim.market.assembly.numbering import Numbers
from evosim.market.diagnosis.clashes import Infeasible, clash, unplanned
from evosim.market.diagnosis.failure import unsolved
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.window import Window
from evosim.vi.problem import Array
from evosim.vi.sparse import solver
from evosim.vi.sparse.multipliers import Multipliers
from evosim.vi.sparse.newton import Faces
from evosim.vi.sparse.normal_equations import NormalEquations
from evosim.vi.sparse.problem import LOWER, UPPER, Separable
from evosim.vi.steps import Steps

ROUNDING = 4e-16  # of a price, in any marginal profit


class GeneralSolver:
    """Keeps the ordering of its sparse factors from one period to the next."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.system = NormalEquations()

    def assembled(self, window: Window, guesses: Guesses) -> "Assembled":
        """The one way in, for a single period as for many."""
        return Assembled(Draft(window, guesses), self.system, self.names)


def guesses_near(industry: Industry, near: Array, last: Equilibrium | None) -> Guesses:
    """For a single period: outputs `near` its own, and the `last` prices."""
    start = formulas.starting_point(industry.market, near, industry.structure.linear)
    guesses = {"output": industry.affordable(start)[None]}
    if last is not None:
        guesses["constraints.*.limit"] = last.shadow_price[None]
        guesses["shared.*.limit"] = last.shared_price[None]
    return guesses


class Assembled:
    def __init__(self, draft: Draft, system: NormalEquations, names: Names) -> None:
        self.draft = draft
        self.system = system
        self.names = names
        self.readers: list[Reader] = []
        for component in catalogue.IN_STAGES:
            if component.add and component.is_on(draft.window.values):
                reader = component.add(draft)
                self.readers += [reader] if reader else []
        self.problem, self.guess = draft.finish()
        assert isinstance(self.problem.f, Forces)
        self.forces = self.problem.f
        self._slacks = joined(draft.slacks)
        self._derived = joined([*draft.definitions, self._slacks])[1]

    def holding(self, variables: Numbers, values: Array) -> Separable:
        term = self.problem.term.copy()
        term[LOWER, variables] = term[UPPER, variables] = values
        return replace(self.problem, term=term)

    def solve(
        self,
        options: SolverOptions,
        problem: Separable | None = None,
        start: Array | None = None,
        labels: Sequence[Any] = (),
    ) -> "Solution":
        """Solve the window, or a `problem` from `holding`. `labels` name a window's periods."""
        problem = problem or self.problem
        start = self.completed(problem, self.guess if start is None else start)
        if labels and np.any(problem.term[LOWER] > problem.term[UPPER]):
            raise self.clash(labels) or EquilibriumError("some limits contradict each other.")
        found = solver.solve(problem, self.system, start, options, partial(self._certify, problem))
        if found.converged:
            return Solution(self, problem, found.x, found.iterations, found.residual, found.steps)
        if labels:
            raise self.clash(labels) or unplanned(self.draft, found, self.names, options.tolerance)
        first = self.draft.window.first_market()
        found = replace(found, x=found.x[self.draft.output[0]])
        raise unsolved(first.market, first.structure, found, self.names, options.tolerance)

    def clash(self, labels: Sequence[Any]) -> Infeasible | None:
        """The error that names them, if some limits leave no feasible plan."""
        z = self.problem.split(self.completed(self.problem, self.guess))[0]
        with np.errstate(all="ignore"):
            return clash(self.draft, self.problem, z, self.names, labels)

    def completed(self, problem: Separable, x: Array) -> Array:
        """A copy of (z, λ) that is within its bounds, and whose sums add up."""
        z, prices = problem.split(x := x.copy())
        np.clip(z, problem.term[LOWER], problem.term[UPPER], z)
        with np.errstate(all="ignore"):
            self._add_up(z, prices, guessing=not self.draft.has_guess("total"))
            self.draft.markets.repair(z)
            self._price_sums(z, prices)
        return x

    def _add_up(self, z: Array, prices: Array, guessing: bool = False) -> None:
        """Make the sums and the slacks follow from the rest. A sum that is at its bound stays."""
        rows = self.problem.rows
        limits, slacks = self._slacks
        lower = self.problem.term[LOWER]
        for sums, variables in reversed(self.draft.definitions):
            free = guessing | (z[variables] > lower[variables])
            z[variables] = 0.0
            added = (rows.times(z) - rows.right)[sums]
            z[variables] = np.maximum(np.where(free, added, -np.inf), lower[variables])
        if limits.size:
            prices[limits] = np.where(z[slacks] > 0, 0.0, np.maximum(prices[limits], 0.0))
            z[slacks] = 0.0
            room = np.maximum((rows.right - rows.times(z))[limits], 0.0)
            z[slacks] = np.where(prices[limits] > 0, 0.0, room)

    def _price_sums(self, z: Array, prices: Array) -> Array:
        """Balance each free sum by the price of its row. Return f + Aᵀλ."""
        rows = self.problem.rows
        f = self.forces(z)
        for sums, variables in self.draft.definitions:
            free = z[variables] > self.problem.term[LOWER, variables]
            prices[sums[free]] = 0.0
            prices[sums[free]] = (f + rows.pull(prices))[variables[free]]
        return f + rows.pull(prices)

    def _certify(self, problem: Separable, z: Array, prices: Array) -> tuple[Array, Array, float]:
        """The test that accepts a solution. Nothing in it is smoothed, and it has no units.

        It is the largest marginal profit that a feasible move would earn, over its market's
        yardstick, or the largest error in a row, over the size of that row's terms.
        """
        self._add_up(z, prices)
        net = self._price_sums(z, prices)
        least, most = problem.subgradients(z)
        forces = self.forces
        scale = problem.scale(z)
        gauged = forces.gauges(z)[1]
        force = scale.force
        if (
            self.draft.gauge.shape[1] > 1
        ):  # a market that is cut off may be far dearer than the rest
            force = np.maximum(force, 1e-4 * problem.rows.pulls(prices))
        gain = np.maximum(net + least, -net - most) / force + ROUNDING
        strict = self.draft.sellers.yardsticks(z, gauged, gain[self.draft.output] > -1e-9)
        leverage = (gauged / strict)[forces.gauge]
        leverage[self._derived] = leverage[forces.by_rows[1]] = 1.0
        rows = problem.rows
        gap = np.abs(rows.times(z) - rows.right)
        sizes = rows.terms(z) + np.abs(rows.right)
        # A balance that nothing passes through has only rounding on either side.
        idle = 1e-3 * scale.row_size
        idle[np.concatenate(self.draft.exact)] = np.finfo(float).tiny
        residual = float(np.concatenate([gain * leverage, gap / (sizes + idle)]).max(initial=0.0))
        return z, prices, residual if residual < np.inf else np.inf


@dataclass
class Solution:
    """`x` is (z, λ)."""

    assembled: Assembled
    problem: Separable
    x: Array
    iterations: int
    residual: float
    steps: Steps

    @cached_property
    def production(self) -> Array:
        return self.x[self.assembled.draft.output]

    def equilibria(self, least: int = 0) -> list[Equilibrium]:
        """The first `least` periods, with what one more unit of each limit earns as its price.

        By default it is every period, with prices that support the solution together.
        """
        draft = self.assembled.draft
        found = Reading(draft, Multipliers(self.problem, self.assembled.system, self.x), least)
        results = found.results
        try:
            for read in self.assembled.readers:
                for name, values in read(found).items():
                    results[name] = results[name] + values if name in results else values
        except ArithmeticError as error:
            raise EquilibriumError(
                f"the limits' prices are not unique, and the least could not be found ({error}). "
                "Remove limits that repeat each other, or check the inputs for extreme values."
            ) from None
        results["profit"] = ledger.profit(draft.window, results)
        if "location" not in draft.window.values:
            results = {name: _without_region(name, values) for name, values in results.items()}
        return [
            Equilibrium(
                **{name: values[k] for name, values in results.items()},
                solver_route="general",
                iterations=0 if k else self.iterations,
                residual=self.residual,
            )
            for k in range(least or draft.window.periods)
        ]

    def guesses(self, later: int, periods: int) -> Guesses:
        """For a window of so many `periods` that begins this much `later`."""
        draft = self.assembled.draft
        z, prices = self.problem.split(self.x)
        steps = later + np.arange(periods)
        known = draft.window.periods
        # Beyond the plan its last periods come round again, as the hours of a day do.
        steps = np.where(steps < known, steps, known - 1 - (known - 1 - steps) % max(later, 1))
        z, prices = np.append(z, 0.0), np.append(prices, 0.0)  # for what is absent
        found = {name: z[numbers[steps]] for name, numbers in draft.named_variables.items()}
        for name, numbers in draft.named_rows.items():
            found[name] = prices[numbers[steps]] / draft.weight(numbers)[steps]
        return found

    def responses(self, held: Numbers) -> Array:
        """The derivative of every variable by each of those that are `held`, a row each."""
        with np.errstate(all="ignore"):
            scale = self.problem.scale(self.problem.split(self.x)[0])
            faces = Faces(self.problem, self.assembled.system, scale, None)
            return np.array(list(faces.responses(self.x, held)))


def _without_region(name: str, values: Array) -> Array:
    dims = catalogue.RESULTS[name].dims
    return values.squeeze(1 + dims.index("region")) if "region" in dims else values
