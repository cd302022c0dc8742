"""Proximal perturbation: Newton's method on f(x) + μD(x - centre), with the centre following x.

A large μ makes any problem strongly monotone and any Newton system regular. μ falls while the
perturbed problems are easy. The residual may rise on the way, which leads out of its local minima.
"""

import math
from collections.abc import Iterator

import numpy as np

from evosim.vi import linear
from evosim.vi.general.inequality import Inequality
from evosim.vi.problem import Array

MOST_STEPS = 12  # of Newton's method on one perturbed problem


def points(problem: Inequality, x: Array) -> Iterator[Array]:
    """The solutions of one perturbed problem after another, while they can be found."""
    subgradient = -problem.f(x)
    weight = 1.0
    failures = 0
    while failures < 15:
        if not failures:
            size, force = problem.scales(x)
        found = _perturbed(problem, x, subgradient, problem.fit(force / size), weight)
        if found is None or np.array_equal(found[0], x):
            subgradient = -problem.f(x)
            weight = weight * (4 if found is None else 0.1)
            failures = failures + 1
            continue
        x, subgradient, steps = found
        yield x
        weight *= 0.1 if steps <= 2 else 0.3 if steps <= 5 else 0.7
        failures = 0


def _perturbed(
    problem: Inequality, centre: Array, subgradient: Array, scale: Array, weight: float
) -> tuple[Array, Array, int] | None:
    """Solve roughly, on the graph of ∂q (Robinson's normal map), so x stays in q's domain."""
    metric = (1 + weight) * scale
    shift = weight * scale
    root = np.sqrt(scale)

    def onto_graph(x: Array, v: Array) -> tuple[Array, Array, Array, float]:
        x, u = problem.move(x, -v, metric)
        v = v - metric * u
        defect = problem.f(x) + shift * (x - centre) + v
        return x, v, defect, float(np.linalg.norm(defect / root))

    x, v, defect, size = onto_graph(centre, subgradient)
    if not math.isfinite(size):
        return None
    for steps in range(1, MOST_STEPS + 1):
        jacobian = linear.shifted(problem.jacobian(x), shift)
        dx = problem.solve_on_face(x, v, jacobian, -defect, np.zeros_like(x))
        if dx is None:
            return None
        dv = -defect - jacobian @ dx
        for length in 0.5 ** np.arange(10):
            trial = onto_graph(x + length * dx, v + length * dv)
            if trial[3] <= (1 - 1e-4 * length) * size:
                break
        else:
            return None
        x, v, defect, size = trial
        if size <= 0.3 * weight * np.linalg.norm(root * (x - centre)):
            return x, v, steps
    return None
