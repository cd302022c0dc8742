"""Any inequality of the second kind, given by f, its Jacobian and a convex term."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evosim.vi import driver
from evosim.vi.driver import Callback, iterate
from evosim.vi.options import Options
from evosim.vi.problem import Approximation, Array
from evosim.vi.result import ConvergenceError, Result
from evosim.vi.terms import ConvexTerm, Matrix


def solve(
    f: Callable[[Array], ArrayLike],
    jacobian: Callable[[Array], Matrix] | Matrix,
    q: ConvexTerm,
    x0: ArrayLike,
    *,
    method: str = Options.method,
    fallback: str = Options.fallback,
    metric: str | float = Options.metric,
    stopping: str = Options.stopping,
    tolerance: float = Options.tolerance,
    max_iterations: int = Options.max_iterations,
    callback: Callback | None = None,
    throw: bool = True,
) -> Result:
    """Find x with 0 ∈ f(x) + ∂q(x), starting from the vector `x0`.

    `jacobian` is a dense or sparse matrix, or a function of x that returns one. `callback` sees
    each iterate and ends the solve by returning True. A solve that does not converge raises
    `ConvergenceError`, unless `throw` is False. docs/inequalities.md explains the options.
    """
    options = Options(method, fallback, metric, stopping, tolerance, max_iterations)
    start = np.array(x0, float, ndmin=1)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise ValueError("x0 must be a vector of finite numbers.")
    derivative = jacobian if callable(jacobian) else lambda _: jacobian
    problem = Inequality(f, derivative, q, options)
    result = iterate(problem, driver.method(problem, options), start, options, callback)
    if throw and not result.converged:
        raise ConvergenceError(result)
    return result


@dataclass
class Inequality:
    """The `Problem` that forms the paper's matrices. Its residual is the paper's ‖(Gu, u)‖."""

    function: Callable[[Array], ArrayLike]
    derivative: Callable[[Array], Matrix]
    q: ConvexTerm
    options: Options
    _linearised: tuple[Array, Matrix] | None = None

    def f(self, x: Array) -> Array:
        with np.errstate(all="ignore"):  # trial points may leave the domain
            value = np.array(self.function(x), float, ndmin=1)
        if value.shape != x.shape:
            raise ValueError(f"f returned shape {value.shape} for x of shape {x.shape}.")
        return value

    def jacobian(self, x: Array) -> Matrix:
        if self._linearised is None or self._linearised[0] is not x:
            value = self.derivative(x)
            value = sparse.csr_array(value) if sparse.issparse(value) else np.atleast_2d(value)
            if value.shape != (x.size, x.size):
                raise ValueError(f"The Jacobian has shape {value.shape}, but x has size {x.size}.")
            self._linearised = x, value
        return self._linearised[1]

    def prox(self, x: Array, force: Array, metric: Array) -> Array:
        return self.q.prox(x - force / metric, self.q.fit_step(1 / metric))

    def approximate(self, x: Array, metric: Array | None = None) -> Approximation:
        value = self.f(x)
        if not np.isfinite(value).all():
            return Approximation(x, value, np.ones_like(x), x, math.inf, math.inf)
        metric = self._metric(x) if metric is None else metric
        point = self.prox(x, value, metric)
        residual = float(np.linalg.norm(np.hypot(1, metric) * (point - x)))
        residual = math.inf if math.isnan(residual) else residual
        return Approximation(x, value, metric, point, residual, residual)

    def _metric(self, x: Array) -> Array:
        fixed = not isinstance(self.options.metric, str)
        norm = 0.0 if fixed else float(abs(self.jacobian(x)).sum(axis=0).max())
        metric = np.full(x.size, self.options.gamma(norm, x.size))
        if self.options.metric == "diagonal":
            diagonal = self.jacobian(x).diagonal()
            metric = np.where(diagonal > 1e-12 * metric, diagonal, metric)
        return np.broadcast_to(1 / self.q.fit_step(1 / metric), x.shape)

    def newton_point(self, at: Approximation) -> Array | None:
        u = at.point - at.x
        tangent, normal = self.q.subspace(at.point, -at.metric * u - at.f)
        system = tangent @ self.jacobian(at.x) + normal
        step = _solve(system, tangent @ (at.metric * u) + normal @ u)
        return None if step is None else at.x + step

    def trial(self, at: Approximation, target: Array, length: float) -> Approximation:
        return self.approximate(at.x + length * (target - at.x), at.metric)

    def adopt(self, trial: Approximation) -> Approximation:
        if not math.isfinite(trial.residual):
            return trial
        metric = self._metric(trial.x)
        return trial if np.array_equal(metric, trial.metric) else self.approximate(trial.x, metric)

    def solve_shifted(self, x: Array, metric: Array, right: Array) -> Array | None:
        return _solve(sparse.diags_array(metric) + self.jacobian(x), right)

    def certify(self, at: Approximation, tolerance: float) -> tuple[Array, float]:
        return at.point, at.residual


def _solve(matrix: Matrix, right: Array) -> Array | None:
    """Solve by dense or sparse LU; None if the matrix is singular."""
    from scipy.sparse.linalg import MatrixRankWarning, spsolve

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MatrixRankWarning)
            if sparse.issparse(matrix):
                answer = spsolve(sparse.csc_array(matrix), right)
            else:
                answer = np.linalg.solve(np.asarray(matrix), right)
    except np.linalg.LinAlgError:
        return None
    return answer if np.isfinite(answer).all() else None
