"""Any market, assembled from its parts and solved as one sparse problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import formulas
from evosim.market.assembly.draft import Draft, Reading
from evosim.market.assembly.forces import Forces, Numbers
from evosim.market.diagnosis.failure import unsolved
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.parts import PARTS
from evosim.vi.problem import Array
from evosim.vi.sparse import solver
from evosim.vi.sparse.multipliers import Multipliers
from evosim.vi.sparse.newton import Faces
from evosim.vi.sparse.normal_equations import NormalEquations
from evosim.vi.sparse.problem import LOWER, UPPER, Separable

ROUNDING = 4e-16  # of a price, in any marginal profit


class GeneralSolver:
    """Keeps the ordering of its sparse factors from one period to the next."""

    def __init__(self, names: Names) -> None:
        self.names, self.system = names, NormalEquations()

    def assemble(self, industry: Industry, near: Array, last: Equilibrium | None) -> "Assembled":
        """A period's problem, guessed at from outputs `near` its own and the `last` prices."""
        start = formulas.starting_point(industry.market, near, industry.structure.linear)
        start = industry.affordable(start)
        return Assembled(Draft(industry, start, last), self.names, self.system)


class Assembled:
    def __init__(self, draft: Draft, names: Names, system: NormalEquations) -> None:
        self.draft, self.industry, self.names, self.system = draft, draft.industry, names, system
        self.readers = [part.add(self.draft) for part in PARTS]
        self.problem, self.guess = self.draft.finish()
        assert isinstance(self.problem.f, Forces)
        self.forces = self.problem.f
        self._derived = np.concatenate([v for _, v in (*draft.definitions, self.forces.slacks)])

    def holding(self, variables: Numbers, values: Array) -> Separable:
        term = self.problem.term.copy()
        term[LOWER, variables] = term[UPPER, variables] = values
        return replace(self.problem, term=term)

    def solve(
        self, options: SolverOptions, problem: Separable | None = None, start: Array | None = None
    ) -> "Solution":
        """Solve the period, or a `problem` from `holding`."""
        problem = problem or self.problem
        start = self.completed(problem, self.guess if start is None else start)
        found = solver.solve(
            problem, self.system, start, options, lambda *x: self._certify(problem, *x)
        )
        if not found.converged:
            market, structure = self.industry.market, self.industry.structure
            found = replace(found, x=found.x[self.draft.output])
            raise unsolved(market, structure, found, self.names, options.tolerance)
        return Solution(self, problem, found.x, found.iterations, found.residual)

    def completed(self, problem: Separable, x: Array) -> Array:
        """A copy of (z, λ) that is within its bounds, and whose sums add up."""
        z, prices = problem.split(x := x.copy())
        np.clip(z, problem.term[LOWER], problem.term[UPPER], z)
        with np.errstate(all="ignore"):
            self._complete(z, prices)
        return x

    def _complete(self, z: Array, prices: Array) -> Array:
        """Make the sums, the slacks and their prices follow from the rest. Return f + Aᵀλ."""
        rows, (limits, slacks) = self.problem.rows, self.forces.slacks
        for sums, variables in reversed(self.draft.definitions):
            z[variables] = 0.0
            z[variables] = rows.times(z)[sums]
        prices[limits] = np.where(z[slacks] > 0, 0.0, np.maximum(prices[limits], 0.0))
        z[slacks] = 0.0
        room = np.maximum((rows.right - rows.times(z))[limits], 0.0)
        z[slacks] = np.where(prices[limits] > 0, 0.0, room)
        f = self.forces(z)
        for sums, variables in self.draft.definitions:
            prices[sums] = 0.0
            prices[sums] = (f + rows.pull(prices))[variables]
        return f + rows.pull(prices)

    def _certify(self, problem: Separable, z: Array, prices: Array) -> tuple[Array, Array, float]:
        """The test that accepts a period. Nothing in it is smoothed, and it has no units.

        It is the largest marginal profit that a feasible move would earn, over its market's
        yardstick, or the largest error in a row, over the size of that row's terms.
        """
        net, (least, most), forces = self._complete(z, prices), problem.subgradients(z), self.forces
        price, output = forces.gauge(z)[1], self.draft.output
        gain = np.maximum(net + least, -net - most) / forces.weight
        gain += ROUNDING * price[forces.market]
        gain[self._derived] = 0.0
        marginal = gain[output] > -1e-9 * price
        strict = self.industry.strict_yardstick(z[output], price, marginal)
        made, sizes = problem.rows.times(z), problem.rows.terms(z)
        gap, sizes = np.abs(made - problem.rows.right), sizes + np.abs(problem.rows.right)
        errors = gain / strict[forces.market], gap[gap != 0] / sizes[gap != 0]
        residual = float(np.concatenate(errors).max(initial=0.0))
        return z, prices, residual if residual < np.inf else np.inf


@dataclass
class Solution:
    """`x` is (z, λ)."""

    assembled: Assembled
    problem: Separable
    x: Array
    iterations: int
    residual: float

    @cached_property
    def production(self) -> Array:
        return self.x[self.assembled.draft.output]

    def equilibrium(self, least: bool = False) -> Equilibrium:
        """With prices that support it together, or with what one more unit of each limit earns."""
        found = Reading(Multipliers(self.problem, self.assembled.system, self.x), least)
        try:
            results = {k: v for read in self.assembled.readers for k, v in read(found).items()}
        except ArithmeticError as error:
            raise EquilibriumError(
                f"the limits' prices are not unique, and the least could not be found ({error}). "
                "Remove limits that repeat each other, or check the inputs for extreme values."
            ) from None
        return Equilibrium(**results, iterations=self.iterations, residual=self.residual)

    def responses(self, held: Numbers) -> Array:
        """The derivative of every variable by each of those that are `held`, a row each."""
        with np.errstate(all="ignore"):
            faces = Faces(self.problem, self.assembled.system, self.problem.split(self.x)[0], None)
            return np.array(list(faces.responses(self.x, held)))
