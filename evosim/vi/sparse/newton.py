"""The SCD Newton step on (z, λ), as a problem for the driver.

q is separable, so the approximation step is a soft threshold and a clip. It pins some variables on
a kink or a bound; the Newton step holds them there, and balances the rest and the rows.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.jit import kernel
from evosim.vi.problem import Approximation, Array
from evosim.vi.sparse.problem import DOWN, KINK, LOWER, UP, UPPER, Scale, Separable, System

# From (z, λ) to the answer that it stands for, and the residual to judge that by.
Certify = Callable[[Array, Array], tuple[Array, Array, float]]

LEAST_SLOPE = 1e-8  # of force/size, for a variable with none of its own: a proximal term
LEAP = 1e5  # in a row's price, over its usual size
MANY_VARIABLES = 200
TOUCHING = 1e-14  # a variable this near a kink or a bound, relative to its size, is on it


@dataclass(slots=True)
class Face(Approximation):
    """`x` is (z, λ), while `f`, `metric` and `point` are for z. A free variable lies on a piece
    from `low` to `high`, where `excess` is the net force against it; a pinned one has low = high.
    """

    low: Array
    high: Array
    excess: Array
    gap: Array
    slopes: tuple[Array, Any]


class Faces:
    """A `NewtonProblem`, measured by the problem's scale near a start."""

    def __init__(self, problem: Separable, system: System, scale: Scale, certify: Certify | None):
        self.problem = problem
        self.system = system
        self._certify = certify
        self.scale = scale
        self._usual = self.scale.force / self.scale.size
        self._money = float(self.scale.force @ self.scale.size)
        self._factored: tuple[Array, Any] | None = None

    def approximate(self, x: Array) -> Approximation:
        problem = self.problem
        scale = self.scale
        z, prices = self.problem.split(x)
        f = problem.f(z)
        pull = problem.rows.pull(prices)
        pulls = problem.rows.pulls(prices)
        point, low, high, excess = np.empty((4, z.size))
        force = np.maximum(scale.force, np.abs(f) + pulls)
        pull += f
        _push(z, pull, problem.term, excess)
        slopes = problem.f.slopes(z, excess)
        metric = np.maximum(slopes[0], self._usual)
        energy, residual = _prox(z, pull, metric, force, problem.term, point, low, high, excess)
        made = problem.rows.times(z)
        sizes = problem.rows.terms(z)
        gap = problem.rows.right - made
        merit = math.sqrt((energy + gap @ (gap / scale.reach)) / self._money)
        residual = max(residual, (np.abs(gap) / (sizes + 1e-3 * scale.row_size)).max(initial=0))
        if not merit < math.inf:
            merit = residual = math.inf
        return Face(x, f, metric, point, merit, residual, low, high, excess, gap, slopes)

    def _factor(self, at: Face) -> None:
        diagonal, rest = at.slopes
        known = self._factored
        mobility = (at.low < at.high) / np.maximum(diagonal, LEAST_SLOPE * self._usual)
        if not (rest is None and known and known[1] is None and np.array_equal(known[0], mobility)):
            self.system.factor(self.problem.rows, mobility, self.scale.give, rest)
            self._factored = mobility, rest

    def _stranded(self, at: Face, z: Array, free: np.ndarray) -> bool:
        """Whether some row is off, with no free variable to meet it. That saves a factorisation."""
        rows = self.problem.rows
        gap = np.abs(at.gap - rows.times(at.point - z))
        return bool(
            np.any((rows.terms(free.astype(float)) == 0) & (gap > 1e-8 * self.scale.row_size))
        )

    def newton_point(self, at: Approximation) -> Array | None:
        assert isinstance(at, Face)
        z, prices = self.problem.split(at.x)
        free = at.low < at.high
        if at.residual > 1e-6 and z.size > MANY_VARIABLES and self._stranded(at, z, free):
            return None
        self._factor(at)
        accuracy = min(max(at.residual, 1e-8), 1e-3)
        move, rise = self.system.solve(-at.excess, at.gap, accuracy, ~free * (at.point - z))
        # Where no free variable can meet a row, its price leaps, and would drown all the others.
        if np.any(np.abs(rise) * self.scale.reach > LEAP * self.scale.row_size):
            return None
        target = np.concatenate([np.where(free, z + move, at.point), prices + rise])
        return target if np.isfinite(target).all() else None

    def responses(self, x: Array, pinned: Iterable[int]) -> Iterator[Array]:
        """The derivative of the solution x's variables by each of these, which are held fixed."""
        at = self.approximate(x)
        assert isinstance(at, Face)
        self._factor(at)
        proximal = np.maximum(LEAST_SLOPE * self._usual - at.slopes[0], 0) * (at.low < at.high)
        for variable in pinned:
            moved = 1.0 * (np.arange(at.f.size) == variable)
            move = self.system.solve(0 * moved, 0 * at.gap, 1e-10, moved)[0]
            # Once more, to take out the slope that flat variables were lent.
            yield move + self.system.solve(proximal * move, 0 * at.gap, 1e-3)[0]

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        """A variable that would leave its piece stops at the end of it."""
        assert isinstance(at, Face)
        start = self.problem.split(at.x)[0]
        length = min(length, self.problem.longest(start, self.problem.split(target)[0] - start))
        x = target + (1 - length) * (at.x - target)
        z = self.problem.split(x)[0]
        z[np.abs(z) <= 1e-7 * np.abs(start)] = 0.0  # all that is left is the system's small give
        np.clip(z, np.minimum(at.low, start), np.maximum(at.high, start), z, where=length < 1)
        np.clip(z, at.low, at.high, z, where=length == 1)
        return self.approximate(x)

    def adopt(self, trial: Approximation) -> Approximation:
        return trial

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        assert isinstance(at, Face)
        if not (at.residual <= tolerance or at.residual < 1e-6):
            return at.x, at.residual
        z, prices = self.problem.split(at.x)
        z = np.where(at.low < at.high, z, at.point)
        if self._certify is None:
            x = np.concatenate([z, prices])
            return x, self.approximate(x).residual
        z, prices, residual = self._certify(z, prices.copy())
        return np.concatenate([z, prices]), residual


@kernel
def _push(z: Array, net: Array, term: Array, push: Array) -> None:
    """How far f must rise for -`net` to lie in ∂q(z)."""
    for j in range(z.size):
        least = term[UP, j] if z[j] > term[KINK, j] else -term[DOWN, j]
        most = -term[DOWN, j] if z[j] < term[KINK, j] else term[UP, j]
        rise = max(-net[j] - most, 0.0) if z[j] < term[UPPER, j] else 0.0
        push[j] = rise + (min(-net[j] - least, 0.0) if z[j] > term[LOWER, j] else 0.0)


@kernel
def _prox(
    z: Array,
    net: Array,
    metric: Array,
    force: Array,
    term: Array,
    point: Array,
    low: Array,
    high: Array,
    excess: Array,
) -> tuple[float, float]:
    """Fill the last four arrays. Return Σ G·u², and the largest G·u over its force."""
    energy = 0.0
    worst = 0.0
    for j in range(z.size):
        lower = term[LOWER, j]
        upper = term[UPPER, j]
        kink = term[KINK, j]
        up = term[UP, j]
        down = term[DOWN, j]
        give = 1 / metric[j]
        y = min(max(kink, z[j] - (net[j] + up) * give), z[j] - (net[j] - down) * give)
        y = min(max(y, lower), upper)
        if up + down > 0:
            lower, upper = (max(lower, kink), upper) if y > kink else (lower, min(upper, kink))
        excess[j] = net[j] + (up if y > kink else -down)
        near = TOUCHING * force[j] * give
        if y <= lower + near and y - lower <= upper - y:  # a piece may be as narrow as rounding
            y = upper = term[LOWER, j] if y <= term[LOWER, j] + near else lower
            lower = y
        elif y >= upper - near:
            y = lower = upper
        point[j] = y
        low[j] = lower
        high[j] = upper
        energy += metric[j] * (y - z[j]) ** 2
        worst = max(worst, metric[j] * abs(y - z[j]) / force[j])
    return energy, worst
