"""First-order steps: the three mappings T of section 6.2, and the golden ratio algorithm.

Each is written in the problem's metric G, which is the paper's γI or a diagonal. The paper's λ is
1/γ. Moves in x are measured in G, and changes in f in its inverse.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evosim.vi.problem import Approximation, Array, Problem, Step


def _norm(vector: Array, weight: Array) -> float:
    return math.sqrt(np.vdot(vector, weight * vector))


class _ProxStep(NamedTuple):
    point: Array  # the paper's x̂
    change: Array  # f(x̂) - f(x)
    metric: Array  # the inflated G that led there


@dataclass
class ForwardBackward:
    """Section 6.2, item 1: T(x) = prox(x - G⁻¹f(x)) = x + u.

    G is inflated until it bounds the change in f, as convergence requires.
    """

    problem: Problem
    inflation: float = 1.0

    def __call__(self, at: Approximation) -> Approximation | None:
        step = self._prox_step(at)
        if step is None:
            return self._halfway(at)
        return self.problem.approximate(step.point)

    def _prox_step(self, at: Approximation) -> _ProxStep | None:
        """None if no inflation is enough, or if x does not move."""
        for _ in range(60):
            metric = self.inflation * at.metric
            point = at.point if self.inflation == 1 else self.problem.prox(at.x, at.f, metric)
            change = self.problem.f(point) - at.f
            x_distance = _norm(point - at.x, metric)
            f_distance = _norm(change, 1 / metric)
            if f_distance <= 0.95 * x_distance:
                if f_distance < 0.4 * x_distance:  # half of the inflation would have done
                    self.inflation = max(1.0, self.inflation / 2)
                return _ProxStep(point, change, metric) if x_distance > 0 else None
            self.inflation *= 2
        self.inflation = 1.0
        return None

    def _halfway(self, at: Approximation) -> Approximation | None:
        """For an infeasible x whose prox stays outside f's domain however short the step."""
        if np.array_equal(at.point, at.x):
            return None
        return self.problem.adopt(self.problem.trial(at, at.point, 0.5))


class ProjectionProximal(ForwardBackward):
    """Section 6.2, item 3, after Solodov and Svaiter. With x̂ the forward-backward step,

        v = f(x̂) - f(x) - G(x̂ - x),      T(x) = x - ⟨v, x - x̂⟩ / ⟨v, G⁻¹v⟩ · G⁻¹v

    That projects x onto a hyperplane which separates it from the solutions. The paper prints the
    step with the opposite sign, which moves away from the hyperplane.
    """

    def __call__(self, at: Approximation) -> Approximation | None:
        step = self._prox_step(at)
        if step is None:
            return self._halfway(at)
        point, change, metric = step
        v = change - metric * (point - at.x)  # an element of (f + ∂q)(point)
        length = np.vdot(v, at.x - point) / np.vdot(v, v / metric)
        projection = at.x - length * v / metric
        return self.problem.adopt(self.problem.trial(at, projection, 1.0))


@dataclass
class DouglasRachford:
    """Section 6.2, item 2: T(x) = (G + f)⁻¹(G(x + u) + f(x)).

    So T(x) is the z at which the defect G(x + u - z) + f(x) - f(z) vanishes. That equation is
    smooth, and damped Newton steps solve it to four digits.
    """

    problem: Problem

    def __call__(self, at: Approximation) -> Approximation | None:
        z = at.x
        defect = at.metric * (at.point - at.x)
        enough = 1e-4 * _norm(defect, 1 / at.metric)
        for _ in range(50):
            improved = self._improve(at, z, defect)
            if improved is None:
                break
            z, defect = improved
            if _norm(defect, 1 / at.metric) <= enough:
                break
        return None if z is at.x else self.problem.approximate(z)

    def _improve(self, at: Approximation, z: Array, defect: Array) -> tuple[Array, Array] | None:
        """The next z and its defect, or None if no step shrinks the defect."""
        direction = self.problem.solve_shifted(z, at.metric, defect)
        if direction is None:
            return None
        size = _norm(defect, 1 / at.metric)
        for length in 0.5 ** np.arange(30):
            trial = z + length * direction
            trial_defect = at.metric * (at.point - trial) + (at.f - self.problem.f(trial))
            if _norm(trial_defect, 1 / at.metric) < (1 - 0.1 * length) * size:
                return trial, trial_defect
        return None


class GoldenRatio:
    """Malitsky's aGRAAL, which section 7 compares with: a prox from a running average x̄.

        λ ← min(GROWTH·λ, φθ/(4λ) · ‖change in x‖² / ‖change in f‖²)
        x̄ ← ((φ - 1)x + x̄)/φ
        x ← prox(x̄ - λG⁻¹f(x))

    λ is the step's `length`, and θ is φ times the ratio of the last two lengths.
    """

    RATIO = 1.5  # φ
    GROWTH = 1 / RATIO + 1 / RATIO**2
    LONGEST = 1e6

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.last: Approximation | None = None
        self.length = 1.0
        self.theta = 1.0

    def __call__(self, at: Approximation) -> Approximation | None:
        if self.last is None:
            self.metric = at.metric  # the method's proof needs one metric throughout
            self.average = at.x
            self.last = at
            return ForwardBackward(self.problem)(at)
        length = self._next_length(self.last, at)
        self.average = ((self.RATIO - 1) * at.x + self.average) / self.RATIO
        for _ in range(50):  # more than once only if the step leaves f's domain
            point = self.problem.prox(self.average, at.f, self.metric / length)
            following = self.problem.approximate(point)
            if math.isfinite(following.residual):
                break
            length /= 2
        self.theta = self.RATIO * length / self.length
        self.length = length
        self.last = at
        return following

    def _next_length(self, last: Approximation, at: Approximation) -> float:
        x_distance = _norm(at.x - last.x, self.metric)
        f_distance = _norm(at.f - last.f, 1 / self.metric)
        length = min(self.GROWTH * self.length, self.LONGEST)
        if f_distance > 0 and x_distance > 0:
            flatness = (x_distance / f_distance) ** 2
            length = min(length, self.RATIO * self.theta / (4 * self.length) * flatness)
        return length


STEPS: dict[str, Callable[[Problem], Step]] = {
    "forward_backward": ForwardBackward,
    "douglas_rachford": DouglasRachford,
    "projection_proximal": ProjectionProximal,
    "agraal": GoldenRatio,
}
