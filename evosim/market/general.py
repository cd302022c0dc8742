"""Any market, assembled from its components and solved as one sparse problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import catalogue, formulas, ledger
from evosim.market.assembly.builder import Guesses
from evosim.market.assembly.certificate import Certificate
from evosim.market.assembly.draft import Draft, Reader, Reading
from evosim.market.assembly.forces import Forces
from evosim.market.assembly.numbering import Numbers
from evosim.market.assembly.sums import Sums
from evosim.market.diagnosis.failure import unplanned, unsolved
from evosim.market.diagnosis.feasibility import Infeasible, clash
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Names, Route
from evosim.market.options import SolverOptions
from evosim.market.window import Window
from evosim.vi.problem import Array
from evosim.vi.sparse import solver
from evosim.vi.sparse.multipliers import Multipliers
from evosim.vi.sparse.newton import Faces
from evosim.vi.sparse.normal_equations import NormalEquations
from evosim.vi.sparse.problem import LOWER, UPPER, Separable
from evosim.vi.steps import Steps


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
    """A window's problem, to which each component that is on has added its part."""

    def __init__(self, draft: Draft, system: NormalEquations, names: Names) -> None:
        self.draft = draft
        self.system = system
        self.names = names
        self.readers: list[Reader] = []
        for component in catalogue.IN_STAGES:
            if component.add and component.is_on(draft.window.values):
                reader = component.add(draft)
                if reader:
                    self.readers.append(reader)
        self.problem, self.guess = draft.finish()
        assert isinstance(self.problem.f, Forces)
        self.forces = self.problem.f
        self._sums = Sums(draft, self.problem)

    def holding(self, variables: Numbers, values: Array) -> Separable:
        """The problem with these variables fixed at these values."""
        term = self.problem.term.copy()
        term[LOWER, variables] = values
        term[UPPER, variables] = values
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
        certificate = Certificate(self.draft, self.forces, self._sums, problem)
        found = solver.solve(problem, self.system, start, options, certificate)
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
        x = x.copy()
        z, prices = problem.split(x)
        np.clip(z, problem.term[LOWER], problem.term[UPPER], out=z)
        with np.errstate(all="ignore"):
            self._sums.add_up(z, prices, release=not self.draft.has_guess("total"))
            self.draft.markets.repair(z)
            self._sums.set_prices(z, prices)
        return x


@dataclass
class Solution:
    """A solved window. `x` is (z, λ), and `steps` are its `iterations` by kind."""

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

        By default it is every period, with prices that support the solution together. The window's
        iterations and steps count in its first period.
        """
        results = self._results(least)
        answers = []
        for period in range(least or self.assembled.draft.window.periods):
            steps = Steps() if period else self.steps
            answer = Equilibrium(
                **{name: values[period] for name, values in results.items()},
                **steps.as_results(),
                solver_route=Route.GENERAL,
                iterations=0 if period else self.iterations,
                residual=self.residual,
            )
            answers.append(answer)
        return answers

    def _results(self, least: int) -> dict[str, Array]:
        """What the components read from the solution, each for all the periods."""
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
        return results

    def guesses(self, later: int, periods: int) -> Guesses:
        """For a window of so many `periods` that begins this much `later`."""
        draft = self.assembled.draft
        last = draft.window.periods - 1
        wanted = later + np.arange(periods)
        # Beyond the plan its last periods come round again, as the hours of a day do.
        repeated = last - (last - wanted) % max(later, 1)
        source = np.where(wanted <= last, wanted, repeated)

        # What is absent has the number -1, and so reads the 0 at the end.
        z, prices = self.problem.split(self.x)
        z = np.append(z, 0.0)
        prices = np.append(prices, 0.0)
        found = {name: z[numbers[source]] for name, numbers in draft.named_variables.items()}
        for name, numbers in draft.named_rows.items():
            found[name] = prices[numbers[source]] / draft.weight(numbers)[source]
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
