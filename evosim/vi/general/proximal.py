"""Proximal perturbation: solve for f(x) + weight·D(x - centre), with the centre following x.

D is diagonal, and follows the problem's units. A large weight makes any problem strongly monotone
and any Newton system regular, and it falls while the perturbed problems are easy. The residual may
rise on the way, which leads out of its local minima. None of this is in the paper.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evosim.vi import driver, linear, newton
from evosim.vi.general.inequality import Inequality
from evosim.vi.options import Options
from evosim.vi.problem import Approximation, Array

ROUGHLY = Options(tolerance=0.3, max_iterations=12)  # how each perturbed problem is solved
DECREASE = 1e-4  # Armijo's constant for its steps
SHORTEST = 1e-3  # and the length at which they have failed
MOST_FAILURES = 15  # in a row


def points(problem: Inequality, x: Array) -> Iterator[Array]:
    """The solutions of one perturbed problem after another, while they can be found."""
    subgradient = -problem.f(x)
    weight = 1.0
    failures = 0
    while failures < MOST_FAILURES:
        if not failures:
            size, force = problem.scales(x)
        perturbed = Perturbed(problem, x, problem.fit(force / size), weight)
        found = driver.iterate(perturbed, perturbed.step, np.array([x, subgradient]), ROUGHLY)
        if found.converged and not np.array_equal(found.x[0], x):
            x, subgradient = found.x
            yield x
            weight *= _easing(found.iterations)
            failures = 0
        else:
            # Either the problem was too hard, or the weight was so large that x could not move.
            weight *= 0.1 if found.converged else 4
            subgradient = -problem.f(x)
            failures += 1


def _easing(steps: int) -> float:
    """What the weight is multiplied by, after a problem that took so many steps."""
    if steps <= 2:
        return 0.1
    return 0.3 if steps <= 5 else 0.7


@dataclass
class Perturbed:
    """The equation f(x) + weight·D(x - centre) + v = 0, for v ∈ ∂q(x): Robinson's normal map.

    An iterate's `x` has the two rows x and v. It stays on the graph of ∂q, so x stays in q's
    domain. Its `f` is the equation's left side, and its `merit` the length of that.
    """

    problem: Inequality
    centre: Array
    scale: Array  # the diagonal of D
    weight: float

    def __post_init__(self) -> None:
        self._metric = (1 + self.weight) * self.scale
        self._shift = self.weight * self.scale
        self._root = np.sqrt(self.scale)

    def approximate(self, pair: Array) -> Approximation:
        """Move a pair (x, v) onto the graph of ∂q. Only `step` can make its residual pass."""
        x, v = pair
        x, u = self.problem.move(x, -v, self._metric)
        v = v - self._metric * u
        defect = self.problem.f(x) + self._shift * (x - self.centre) + v
        merit = float(np.linalg.norm(defect / self._root))
        residual = 1.0 if math.isfinite(merit) else math.inf
        return Approximation(np.array([x, v]), defect, self._metric, x, merit, residual)

    def step(self, at: Approximation) -> Approximation | None:
        """A damped Newton step on the equation."""
        direction = self._direction(at)
        if direction is None:
            return None
        following = newton.backtrack(
            trial_at=lambda length: self.approximate(at.x + length * direction),
            allowed=lambda length: (1 - DECREASE * length) * at.merit,
            shortest=SHORTEST,
        )
        if following is not None:
            following.residual = self._relative_error(following)
        return following

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        return at.x, at.residual

    def _direction(self, at: Approximation) -> Array | None:
        """The (Δx, Δv) along the graph that solves the linearised equation."""
        x, v = at.x
        jacobian = linear.shifted(self.problem.jacobian(x), self._shift)
        dx = self.problem.solve_on_face(x, v, jacobian, -at.f, np.zeros_like(x))
        if dx is None:
            return None
        dv = -at.f - jacobian @ dx
        return np.array([dx, dv])

    def _relative_error(self, at: Approximation) -> float:
        """The merit as a share of the perturbation, and at most 1."""
        if at.merit == 0:
            return 0.0
        distance = float(np.linalg.norm(self._root * (at.point - self.centre)))
        return at.merit / max(self.weight * distance, at.merit)
