"""What the driver and its steps need to know about the inequality 0 ∈ f(x) + ∂q(x), equation (1).

docs/reference/notation.md lists the paper's symbols and their names here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(slots=True)
class Approximation:
    """An iterate `x`, with the outcome of its approximation step (Algorithm 2, step 3).

    The step u minimises ½u·Gu + f(x)·u + q(x + u), which is to say

        0 ∈ Gu + f(x) + ∂q(x + u)                                                      (10)

    G is diagonal, and the paper's γI is a special case. `merit` and `residual` both play the part
    of r in equation (20). They vanish with u, and are infinite where the step could not be taken.
    """

    x: Array
    f: Array  # f(x)
    metric: Array  # the diagonal of G
    point: Array  # x + u, which is d̂ in equation (14)
    merit: float  # steers line searches
    residual: float  # decides when to stop
    # The kind of step that led here, as `Steps` counts it. It travels with the iterate, so that
    # a step which wraps other steps need not keep count.
    reached_by: Literal["newton", "fallback", "interior"] = field(default="fallback", kw_only=True)


# From one iterate to the next, or to None if no progress is possible.
Step = Callable[[Approximation], Approximation | None]


class Solvable(Protocol):
    """A problem that the driver can start on, and can tell to be solved."""

    def approximate(self, x: Array) -> Approximation:
        """Choose a metric at x and take the approximation step, equation (10)."""

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        """Return the answer that `at` stands for, and the residual to judge it by."""


class NewtonProblem(Solvable, Protocol):
    """One that Newton steps can work on, with the linear algebra that suits it."""

    def newton_point(self, at: Approximation) -> Array | None:
        """Return x + Δx, or None if the Newton system is singular (Algorithm 2, step 4).

        That system is (Y∇f(x) + X)Δx = (YG + X)u, equation (19), for q's subspace (Y, X) at x + u.
        """

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        """Approximate `length` of the way to `target`, with a merit comparable to `at`'s."""

    def adopt(self, trial: Approximation) -> Approximation:
        """Make a trial the next iterate, renewing its metric if that was borrowed."""


class Problem(NewtonProblem, Protocol):
    """One that the splitting steps can work on too."""

    def f(self, x: Array) -> Array:
        """Evaluate f, which is not finite outside its domain."""

    def prox(self, x: Array, force: Array, metric: Array) -> Array:
        """Return the y that minimises ½(y - x)·G(y - x) + force·y + q(y)."""

    def solve_shifted(self, x: Array, metric: Array, right: Array) -> Array | None:
        """Solve (G + ∇f(x))z = right, or return None if that system is singular."""
