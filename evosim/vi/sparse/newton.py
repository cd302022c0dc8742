"""The SCD semismooth* Newton step on (z, λ): steps 3 and 4 of the paper's Algorithm 2.

q is separable, so the approximation step is a soft threshold and a clip. It pins some variables on
a kink or a bound, and leaves each of the others on a piece where q is straight. Together those
pieces are a face of q. The Newton step stays on that face, and balances the forces and the rows.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evosim.jit import kernel
from evosim.vi.problem import Approximation, Array
from evosim.vi.sparse.problem import DOWN, KINK, LOWER, UP, UPPER, Scale, Separable, System

# From (z, λ) to the answer that it stands for, and the residual to judge that by.
Certify = Callable[[Array, Array], tuple[Array, Array, float]]

LEAST_SLOPE = 1e-8  # of force/size, for a variable with none of its own: a proximal term
LEAP = 1e5  # in a row's price, over its usual size
MANY_VARIABLES = 200  # from here on it pays to look for a row that no step can meet
TOUCHING = 1e-14  # a variable this near a kink or a bound, relative to its size, is on it


@dataclass(slots=True)
class Face(Approximation):
    """`x` is (z, λ), while `f`, `metric` and `point` are for z."""

    low: Array  # the ends of each variable's piece, which are equal if it is pinned
    high: Array
    excess: Array  # f + Aᵀλ + q's slope on that piece
    gap: Array
    diagonal: Array  # of ∇f
    coupling: Any

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.low < self.high


class Faces:
    """A `NewtonProblem`, measured by the problem's scale near a start."""

    def __init__(self, problem: Separable, system: System, scale: Scale, certify: Certify | None):
        self.problem = problem
        self.system = system
        self.scale = scale
        self._certify = certify
        self._usual_slope = scale.force / scale.size
        self._money = float(scale.force @ scale.size)
        self._factored: Array | None = None  # the last inverse slopes, if they had no coupling

    def approximate(self, x: Array) -> Face:
        """The approximation step, equation (10): 0 ∈ Gu + f(z) + Aᵀλ + ∂q(z + u).

        The metric G is the diagonal of ∇f, or a variable's usual slope where that is more.
        """
        problem = self.problem
        rows = problem.rows
        scale = self.scale
        z, prices = problem.split(x)
        f = problem.f(z)
        net = rows.transposed_times(prices)
        net += f
        imbalance, point, low, high, excess = np.empty((5, z.size))
        _imbalance(z, net, problem.term, imbalance)
        diagonal, coupling = problem.f.slopes(z, imbalance)
        metric = np.maximum(diagonal, self._usual_slope)
        force = np.maximum(scale.force, np.abs(f) + rows.transposed_terms(prices))
        squares, dual_error = _prox(z, net, metric, force, problem.term, point, low, high, excess)

        gap = rows.right - rows.times(z)
        primal_error = (np.abs(gap) / (rows.terms(z) + 1e-3 * scale.row_size)).max(initial=0)
        merit = math.sqrt((squares + gap @ (gap / scale.move_per_price)) / self._money)
        residual = max(dual_error, primal_error)
        if not math.isfinite(merit):
            merit = math.inf
            residual = math.inf
        return Face(
            x, f, metric, point, merit, residual, low, high, excess, gap, diagonal, coupling
        )

    def newton_point(self, at: Approximation) -> Array | None:
        """x + Δx for the Newton system, equation (19): (Yᵀ∇f + Xᵀ)Δx = (YᵀG + Xᵀ)u.

        Here Y is diagonal, with 1 for a free variable or a price, and X = I - Y. So it reads

            Δz = u                     for a pinned variable
            ∇f·Δz + AᵀΔλ = -excess     for a free one
            AΔz = b - Az

        with two small regularisations: `LEAST_SLOPE`, and the `System`'s own on the rows.
        """
        assert isinstance(at, Face)
        z, prices = self.problem.split(at.x)
        free = at.free
        if at.residual > 1e-6 and z.size > MANY_VARIABLES and self._has_unmet_row(at, z, free):
            return None
        self._factor(at, free)
        accuracy = min(max(at.residual, 1e-8), 1e-3)
        pinned_move = ~free * (at.point - z)
        move, price_step = self.system.solve(-at.excess, at.gap, accuracy, pinned_move)
        # Where no free variable can meet a row, its price leaps, and would drown all the others.
        if np.any(np.abs(price_step) * self.scale.move_per_price > LEAP * self.scale.row_size):
            return None
        target = np.concatenate([np.where(free, z + move, at.point), prices + price_step])
        return target if np.isfinite(target).all() else None

    def trial(self, at: Approximation, target: Array, length: float) -> Face:
        """A variable that would leave its piece stops at the end of it."""
        assert isinstance(at, Face)
        problem = self.problem
        start = problem.split(at.x)[0]
        length = min(length, problem.longest(start, problem.split(target)[0] - start))
        x = target + (1 - length) * (at.x - target)
        z = problem.split(x)[0]
        z[np.abs(z) <= 1e-7 * np.abs(start)] = 0.0  # so little is left only by the regularisation
        if length < 1:
            np.clip(z, np.minimum(at.low, start), np.maximum(at.high, start), out=z)
        else:
            np.clip(z, at.low, at.high, out=z)
        return self.approximate(x)

    def adopt(self, trial: Approximation) -> Approximation:
        return trial

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        """Put the pinned variables exactly on their kinks and bounds, and judge that point."""
        assert isinstance(at, Face)
        if not (at.residual <= tolerance or at.residual < 1e-6):
            return at.x, at.residual
        z, prices = self.problem.split(at.x)
        z = np.where(at.free, z, at.point)
        if self._certify is None:
            x = np.concatenate([z, prices])
            return x, self.approximate(x).residual
        z, prices, residual = self._certify(z, prices.copy())
        return np.concatenate([z, prices]), residual

    def responses(self, x: Array, fixed: Iterable[int]) -> Iterator[Array]:
        """The derivative of the solution x's variables by each of those that are `fixed`."""
        at = self.approximate(x)
        free = at.free
        self._factor(at, free)
        lent_slope = np.maximum(LEAST_SLOPE * self._usual_slope - at.diagonal, 0) * free
        no_force = np.zeros(at.f.size)
        no_gap = np.zeros(at.gap.size)
        for variable in fixed:
            unit_move = np.zeros(at.f.size)
            unit_move[variable] = 1.0
            move = self.system.solve(no_force, no_gap, 1e-10, unit_move)[0]
            # Once more, to take out the slope that flat variables were lent.
            yield move + self.system.solve(lent_slope * move, no_gap, 1e-3)[0]

    def _factor(self, at: Face, free: NDArray[np.bool_]) -> None:
        inverse_slope = free / np.maximum(at.diagonal, LEAST_SLOPE * self._usual_slope)
        is_diagonal = at.coupling is None
        known = self._factored
        if is_diagonal and known is not None and np.array_equal(known, inverse_slope):
            return
        self.system.factor(self.problem.rows, inverse_slope, self.scale.regularisation, at.coupling)
        self._factored = inverse_slope if is_diagonal else None

    def _has_unmet_row(self, at: Face, z: Array, free: NDArray[np.bool_]) -> bool:
        """Whether some row is off, with no free variable to meet it. That saves a factorisation."""
        rows = self.problem.rows
        gap = np.abs(at.gap - rows.times(at.point - z))
        all_pinned = rows.terms(free.astype(float)) == 0
        return bool(np.any(all_pinned & (gap > 1e-8 * self.scale.row_size)))


@kernel
def _imbalance(z: Array, net: Array, term: Array, imbalance: Array) -> None:
    """Fill in how far f must rise for -`net` to lie in ∂q(z). `term` is (5, n), the rest (n,)."""
    for j in range(z.size):
        least = term[UP, j] if z[j] > term[KINK, j] else -term[DOWN, j]
        most = -term[DOWN, j] if z[j] < term[KINK, j] else term[UP, j]
        upwards = max(-net[j] - most, 0.0) if z[j] < term[UPPER, j] else 0.0
        downwards = min(-net[j] - least, 0.0) if z[j] > term[LOWER, j] else 0.0
        imbalance[j] = upwards + downwards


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
    """Solve 0 ∈ Gu + net + ∂q(z + u), and fill the last four arrays as `Face` has them.

    `term` is (5, n), and the rest (n,). Return Σ G·u², and the largest G·|u| over its `force`.
    """
    squares = 0.0
    worst = 0.0
    for j in range(z.size):
        lower = term[LOWER, j]
        upper = term[UPPER, j]
        kink = term[KINK, j]
        up = term[UP, j]
        down = term[DOWN, j]
        inverse = 1 / metric[j]
        if_above_kink = z[j] - (net[j] + up) * inverse
        if_below_kink = z[j] - (net[j] - down) * inverse
        y = min(max(kink, if_above_kink), if_below_kink)
        y = min(max(y, lower), upper)
        excess[j] = net[j] + (up if y > kink else -down)

        # Narrow the bounds to y's piece, and pin y if it touches an end of that.
        if up + down > 0:
            if y > kink:
                lower = max(lower, kink)
            else:
                upper = min(upper, kink)
        near = TOUCHING * force[j] * inverse
        if y <= lower + near and y - lower <= upper - y:  # a piece may be as narrow as rounding
            y = term[LOWER, j] if y <= term[LOWER, j] + near else lower
            lower = y
            upper = y
        elif y >= upper - near:
            y = upper
            lower = upper
        point[j] = y
        low[j] = lower
        high[j] = upper
        squares += metric[j] * (y - z[j]) ** 2
        worst = max(worst, metric[j] * abs(y - z[j]) / force[j])
    return squares, worst
