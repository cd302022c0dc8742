"""Any inequality of the second kind, given by f, its Jacobian and a convex term."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from evosim.vi import linear
from evosim.vi.general.separable import Separable
from evosim.vi.options import Options
from evosim.vi.problem import Approximation, Array
from evosim.vi.terms import ConvexTerm, Matrix

ROUNDING = 4 * np.finfo(float).eps  # of the terms that make up an entry of f
REGULARISATION = 1e-9  # of each variable's usual slope
MOST_ROUNDING = 1e-9  # of f at the origin; more than that is a sign that x ran away
SINGULAR = 1e12  # a Newton step this many times as long as u comes from a singular system


class Inequality:
    """The `Problem` that forms the paper's matrices.

    If `confined`, f is never evaluated outside q's bounds. A `force` is an entry of f, or whatever
    stands in its place.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        derivative: Callable[[Array], Matrix],
        q: ConvexTerm,
        options: Options,
        start: Array,
        rtol: float | None = None,
        confined: bool = False,
    ) -> None:
        self.function = function
        self.derivative = derivative
        self.q = q
        self.options = options
        self.rtol = rtol
        self.confined = confined
        self.parts = Separable.of(q, start.size)
        self.start = start if np.isfinite(self.f(start)).all() else self.nearest(start)
        # The default follows the problem's units; the other choices are the paper's, as printed.
        self._unit_free = (options.method, options.metric) == ("hybrid", "diagonal")
        # The latest x that each was asked at, with its Jacobian or its scales.
        self._linearised: tuple[Array, Matrix] | None = None
        self._scaled: tuple[Array, tuple[Array, Array]] | None = None

    def f(self, x: Array) -> Array:
        return self.function(self._confine(x))

    def _confine(self, x: Array) -> Array:
        return self.parts.clip(x) if self.confined else x

    def jacobian(self, x: Array) -> Matrix:
        if self._linearised is None or not np.array_equal(self._linearised[0], x):
            self._linearised = x, self.derivative(self._confine(x))
        return self._linearised[1]

    def fit(self, metric: Array) -> Array:
        """The nearest metric that q's prox can take."""
        return np.broadcast_to(1 / self.q.fit_step(1 / metric), metric.shape)

    def prox(self, x: Array, force: Array, metric: Array) -> Array:
        """The y that minimises ½(y - x)·G(y - x) + force·y + q(y)."""
        return self.q.prox(x - force / metric, self.q.fit_step(1 / metric))

    def move(self, x: Array, force: Array, metric: Array) -> tuple[Array, Array]:
        """The prox point, and the step u to it, which for bounds and kinks survives a huge x."""
        point = self.prox(x, force, metric)
        return point, self._step_to(point, x, force, metric)

    def _step_to(self, point: Array, x: Array, force: Array, metric: Array) -> Array:
        return np.where(self.parts.known, self.parts.move(x, force, metric), point - x)

    def nearest(self, x: Array) -> Array:
        """The point of q's domain that is nearest to x."""
        if self.parts.known.all():
            return self.parts.clip(x)
        return self.prox(x, np.zeros_like(x), np.full_like(x, 1e12))

    def approximate(self, x: Array, metric: Array | None = None) -> Approximation:
        """The approximation step (Algorithm 2, step 3), and its residual:

            u = prox(x - G⁻¹f(x)) - x,  so that  0 ∈ Gu + f(x) + ∂q(x + u)              (10)
            r = ‖(Gu, u)‖                                                               (20)

        The residual is 0 where `rtol` or rounding accepts what is left. That is not asked of a
        trial, which is given the `metric` of the iterate that it is compared with.
        """
        x = self._confine(x)
        value = self.f(x)
        if not (np.isfinite(value).all() and np.isfinite(x).all()):
            return Approximation(x, value, np.ones_like(x), x, math.inf, math.inf)
        is_trial = metric is not None
        metric = self._metric(x) if metric is None else metric
        point, u = self.move(x, value, metric)
        residual = _length(np.hypot(1, metric) * u)
        merit = _length(np.sqrt(metric) * u) if self._unit_free else residual
        at = Approximation(x, value, metric, point, merit, residual)
        unmet = self.options.tolerance < residual < math.inf
        if unmet and not is_trial and self._close_enough(at, u, x):
            at.residual = 0.0
        return at

    def _metric(self, x: Array) -> Array:
        """G: γI, or ∇f's diagonal with a stand-in for each entry that is next to 0 or below."""
        if self._unit_free:
            size, force = self.scales(x)
            diagonal = self.jacobian(x).diagonal()
            return self.fit(np.where(diagonal > 1e-3 * force / size, diagonal, force / size))
        fixed = not isinstance(self.options.metric, str)
        norm = 0.0 if fixed else float(abs(self.jacobian(x)).sum(axis=0).max())
        metric = np.full(x.size, self.options.gamma(norm, x.size))
        if self.options.metric == "diagonal":
            diagonal = self.jacobian(x).diagonal()
            metric = np.where(diagonal > 1e-12 * metric, diagonal, metric)
        return self.fit(metric)

    def newton_point(self, at: Approximation, regularised: bool = False) -> Array | None:
        """The Newton step (Algorithm 2, step 4): x + Δx, where

            (Y∇f(x) + X)Δx = (YG + X)u                                                  (19)

        for q's subspace (Y, X) at the point x + u and the subgradient -Gu - f(x). Regularised, it
        solves singular systems that are consistent, as with equal costs. The hybrid falls back on
        that.
        """
        u = self._step_to(at.point, at.x, at.f, at.metric)
        jacobian = self.jacobian(at.x)
        if regularised:
            size, force = self.scales(at.x)
            jacobian = linear.shifted(jacobian, REGULARISATION * force / size)
        subgradient = -at.metric * u - at.f
        dx = self.solve_on_face(at.point, subgradient, jacobian, at.metric * u, u)
        root = np.sqrt(at.metric)
        singular = dx is None or _length(root * dx) > SINGULAR * _length(root * u)
        if singular and not regularised and self.options.method == "hybrid":
            return self.newton_point(at, regularised=True)
        return None if dx is None else at.x + dx

    def solve_on_face(
        self, point: Array, subgradient: Array, matrix: Matrix, force: Array, u: Array
    ) -> Array | None:
        """Solve (Y·matrix + X)Δx = Y·force + Xu, for q's subspace (Y, X) at this point."""
        if self.parts.known.all():
            pinned = self.parts.pins(point)
            return linear.solve(matrix, np.where(pinned, u, force), pinned)
        tangent, normal = self.q.subspace(point, subgradient)
        return linear.solve(tangent @ matrix + normal, tangent @ force + normal @ u)

    def scales(self, x: Array) -> tuple[Array, Array]:
        """The usual sizes of the variables and of their forces, near x."""
        if self._scaled is None or not np.array_equal(self._scaled[0], x):
            force = np.abs(self.f(x)) + self.parts.weights
            self._scaled = x, linear.scales(self.jacobian(x), x, force)
        return self._scaled[1]

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        return self.approximate(at.x + length * (target - at.x), at.metric)

    def adopt(self, trial: Approximation) -> Approximation:
        return self.approximate(trial.x) if math.isfinite(trial.residual) else trial

    def solve_shifted(self, x: Array, metric: Array, right: Array) -> Array | None:
        return linear.solve(linear.shifted(self.jacobian(x), metric), right)

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        """Put x exactly on its bounds and kinks, and judge that very point by f there."""
        # Free variables stay: their prox step would multiply the rounding in f by ∇f/G.
        stays = self.parts.known & ~self.parts.pins(at.point)
        x = self.parts.clip(np.where(stays, at.x, at.point))
        natural = self.natural_residual(x)
        if natural == math.inf:
            return at.x, natural
        if natural <= tolerance:
            return x, natural
        answer = self.approximate(x, at.metric)
        u = self._step_to(answer.point, x, answer.f, at.metric)
        return x, 0.0 if self._close_enough(answer, u, at.x) else natural

    def natural_residual(self, x: Array) -> float:
        """‖x - prox(x - f(x))‖₂ with a step of 1; infinite where f is not finite."""
        value = self.f(x)
        if not np.isfinite(value).all():
            return math.inf
        residual = _length(self.move(x, value, np.ones_like(x))[1])
        step = 1e-3 * float(np.abs(x).max())
        if step > 1 and not self.parts.known.all():
            # A longer step, divided by its length, is a lower bound that x cannot round away.
            longer = self.move(x, value, np.full_like(x, 1 / step))[1]
            residual = max(residual, _length(longer) / step)
        return residual

    def _close_enough(self, at: Approximation, u: Array, near: Array) -> bool:
        """Whether `at` meets `rtol`, or without one, whether all that is left is rounding.

        The terms of f, which set the size of its rounding, are taken from the point `near`.
        """
        if self.rtol is not None:
            if self.rtol == 0:
                return False
            return self.natural_residual(at.x) <= self.rtol * self._origin_residual
        noise = ROUNDING * (abs(self.jacobian(near)) @ np.abs(at.x) + self.scales(near)[1])
        if not self.parts.known.all():  # such a prox mixes the coordinates, and their rounding
            noise = np.where(self.parts.known, noise, noise.max())
        excess = np.maximum(np.abs(u) - noise / at.metric, 0.0)
        if _length(np.hypot(1, at.metric) * excess) > self.options.tolerance:
            return False
        left = max(_length(at.metric * u), self.natural_residual(at.x))
        return left <= max(MOST_ROUNDING * self._origin_force, self.options.tolerance)

    @cached_property
    def origin(self) -> Array:
        """The point of q's domain nearest to 0, or the start if f is not finite there."""
        x = self.nearest(np.zeros_like(self.start))
        with suppress(ArithmeticError, ValueError):  # as math.log(0) raises
            if np.isfinite(self.f(x)).all():
                return x
        return self.start

    @cached_property
    def _origin_residual(self) -> float:
        """What `rtol` is a share of. No iterate can inflate it."""
        return self.natural_residual(self.origin)

    @cached_property
    def _origin_force(self) -> float:
        """That, or ‖f‖ at the origin if it is larger."""
        return max(self._origin_residual, _length(self.f(self.origin)))


def _length(vector: Array) -> float:
    """The Euclidean norm, with infinity in place of NaN."""
    length = float(np.linalg.norm(vector))
    return math.inf if math.isnan(length) else length
