"""First-order steps, each written in the problem's metric G (the paper's γ·I, or a diagonal)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evosim.vi.problem import Approximation, Array, Problem, Step


def _norm(vector: Array, weight: Array) -> float:
    return math.sqrt(np.vdot(vector, weight * vector))


@dataclass
class ForwardBackward:
    """x ← prox(x - G⁻¹f(x)), with G inflated until it bounds the change in f."""

    problem: Problem
    inflation: float = 1.0

    def __call__(self, at: Approximation) -> Approximation | None:
        if (step := self._forward(at)) is None:
            return self._halfway(at)
        return self.problem.approximate(step[0])

    def _forward(self, at: Approximation) -> tuple[Array, Array, Array] | None:
        """Return the prox point, the change in f on the way there, and the metric used."""
        for _ in range(60):
            metric = self.inflation * at.metric
            point = at.point if self.inflation == 1 else self.problem.prox(at.x, at.f, metric)
            change = self.problem.f(point) - at.f
            moved = _norm(point - at.x, metric)
            felt = _norm(change, 1 / metric)
            if felt <= 0.95 * moved:
                if felt < 0.4 * moved:
                    self.inflation = max(1.0, self.inflation / 2)
                return (point, change, metric) if moved > 0 else None
            self.inflation *= 2
        self.inflation = 1.0
        return None

    def _halfway(self, at: Approximation) -> Approximation | None:
        """For an infeasible x whose prox stays outside f's domain however short the step."""
        if np.array_equal(at.point, at.x):
            return None
        return self.problem.adopt(self.problem.trial(at, at.point, 0.5))


class ProjectionProximal(ForwardBackward):
    """Solodov and Svaiter: project x onto a hyperplane that separates it from the solutions."""

    def __call__(self, at: Approximation) -> Approximation | None:
        if (step := self._forward(at)) is None:
            return self._halfway(at)
        point, change, metric = step
        normal = change - metric * (point - at.x)  # an element of (f + ∂q)(point)
        # The paper prints this step with the opposite sign, which moves away from the plane.
        length = np.vdot(normal, at.x - point) / np.vdot(normal, normal / metric)
        return self.problem.adopt(self.problem.trial(at, at.x - length * normal / metric, 1.0))


@dataclass
class DouglasRachford:
    """x ← (G + f)⁻¹(G·prox(x - G⁻¹f(x)) + f(x)), the inverse found by damped Newton steps."""

    problem: Problem

    def __call__(self, at: Approximation) -> Approximation | None:
        def defect(z: Array) -> Array:
            return at.metric * (at.point - z) + (at.f - self.problem.f(z))

        z = at.x
        error = at.metric * (at.point - at.x)
        size = first = _norm(error, 1 / at.metric)
        for _ in range(50):
            step = self.problem.solve_shifted(z, at.metric, error)
            if step is None:
                break
            for length in 0.5 ** np.arange(30):
                error = defect(z + length * step)
                if (reached := _norm(error, 1 / at.metric)) < (1 - 0.1 * length) * size:
                    break
            else:
                break
            z = z + length * step
            size = reached
            if size <= 1e-4 * first:
                break
        return None if z is at.x else self.problem.approximate(z)


class GoldenRatio:
    """Malitsky's aGRAAL: a prox from a running average, with steps set by f's local slope."""

    RATIO = 1.5  # his φ
    GROWTH = 1 / RATIO + 1 / RATIO**2

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.last: Approximation | None = None
        self.length = 1.0
        self.theta = 1.0

    def __call__(self, at: Approximation) -> Approximation | None:
        if self.last is None:
            # The method's proof needs one metric throughout.
            self.metric = at.metric
            self.average = at.x
            self.last = at
            return ForwardBackward(self.problem)(at)
        moved = _norm(at.x - self.last.x, self.metric)
        felt = _norm(at.f - self.last.f, 1 / self.metric)
        length = min(self.GROWTH * self.length, 1e6)
        if felt > 0 and moved > 0:
            length = min(length, self.RATIO * self.theta / (4 * self.length) * (moved / felt) ** 2)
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


STEPS: dict[str, Callable[[Problem], Step]] = {
    "forward_backward": ForwardBackward,
    "douglas_rachford": DouglasRachford,
    "projection_proximal": ProjectionProximal,
    "agraal": GoldenRatio,
}
