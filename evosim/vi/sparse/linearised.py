"""Convex stand-ins for a problem, in which f is replaced by its tangent without the coupling."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.vi.problem import Array
from evosim.vi.sparse.newton import Face
from evosim.vi.sparse.problem import KEPT_SHARE, KINK, LOWER, UPPER, Scale, Separable


@dataclass
class Tangent:
    """The `Field` value + slope·(z - origin), whose scales stay as they are given."""

    origin: Array
    value: Array
    slope: Array
    size: Array
    force: Array

    def __call__(self, z: Array) -> Array:
        return self.value + self.slope * (z - self.origin)

    def slopes(self, z: Array, imbalance: Array) -> tuple[Array, Any]:
        return self.slope, None

    def scales(self, z: Array) -> tuple[Array, Array]:
        return self.size, self.force


def on_tangent(problem: Separable, at: Face) -> Separable:
    """The same rows and q, with the tangent of f at this point."""
    z = problem.split(at.x)[0]
    curved = problem.positive
    slope = at.diagonal.copy()
    # Those may be secants. With no imbalance, f gives its true slopes.
    slope[curved] = problem.f.slopes(z, 0 * z)[0][curved]
    tangent = Tangent(z, at.f, slope, *problem.f.scales(z))
    return Separable(tangent, problem.rows, problem.term)


def for_correction(problem: Separable, at: Face, scale: Scale, share: float) -> Separable:
    """The problem for the change from this point, in variables of that `share` of their size."""
    z = problem.split(at.x)[0]
    term = problem.term.copy()
    term[[LOWER, UPPER, KINK]] -= z
    tangent = Tangent(0 * z, at.f, at.diagonal, share * scale.size, scale.force)
    return Separable(tangent, problem.rows.equal_to(at.gap), term)


class TangentPoints:
    """Where to draw the next tangent: at the last one's solution, or farther that way.

    That is a fixed-point iteration. The variables with which f curves, the `positive` ones, speed
    it up by a secant rule in their logarithms.
    """

    def __init__(self, problem: Separable) -> None:
        self._curved = problem.positive
        self._relaxation = np.ones(self._curved.size)
        self._last_change = np.zeros(self._curved.size)

    def following(self, point: Array, solution: Array) -> Array:
        """`solution` solves the problem on the tangent at `point`."""
        curved = self._curved
        last = self._last_change
        change = np.log(np.maximum(solution[curved] / point[curved], KEPT_SHARE))
        speed_up = np.where(last == 0, 1, 1 / np.maximum(1 - change / last, 0.3))
        longest = -math.log(KEPT_SHARE)
        step = np.clip(self._relaxation * speed_up * change, -longest, longest)
        self._relaxation = np.where(change == 0, 1, step / change)
        self._last_change = change
        following = solution.copy()
        following[curved] = point[curved] * np.exp(step)
        return following
