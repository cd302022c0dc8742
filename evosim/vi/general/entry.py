"""`solve`: checks its arguments, and puts the problem, the method and the driver together."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evosim.vi import driver, linear
from evosim.vi.driver import Callback
from evosim.vi.general.differences import differences
from evosim.vi.general.inequality import Inequality
from evosim.vi.general.rescue import Rescued
from evosim.vi.general.separable import Separable
from evosim.vi.options import Options
from evosim.vi.problem import Array
from evosim.vi.result import ConvergenceError, Result
from evosim.vi.terms import Box, ConvexTerm, Matrix, SeparableSum

Function = Callable[[Array], Array]
Derivative = Callable[[Array], Matrix]


def solve(
    f: Callable[[Array], ArrayLike],
    jacobian: Derivative | Matrix | None,
    q: ConvexTerm,
    x0: ArrayLike,
    *,
    equalities: tuple[Matrix, ArrayLike] | None = None,
    method: str = Options.method,
    fallback: str = Options.fallback,
    metric: str | float = Options.metric,
    stopping: str = Options.stopping,
    tolerance: float = Options.tolerance,
    rtol: float | None = None,
    max_iterations: int = Options.max_iterations,
    callback: Callback | None = None,
    throw: bool = True,
) -> Result:
    """Find x with 0 ∈ f(x) + ∂q(x) (docs/topics/inequalities.md).

    Args:
        f: A smooth map from a vector to one of the same size. It should return NaN or infinity
            where it is undefined.
        jacobian: A dense or sparse matrix, a function of x that returns one, or None for
            differences.
        q: The convex term.
        x0: The vector to start from.
        equalities: A pair (A, b), dense or sparse, which asks for Ax = b and
            0 ∈ f(x) + Aᵀλ + ∂q(x). Rows may be redundant.
        method: `"hybrid"`, `"line_search"`, `"newton"`, `"agraal"`, or a splitting step on its own
            (docs/topics/method.md).
        fallback: The hybrid's splitting step: `"forward_backward"`, `"douglas_rachford"` or
            `"projection_proximal"`.
        metric: `"diagonal"`, `"scalar"`, `"norm"`, or a fixed γ.
        stopping: `"absolute"`, or `"relative"` to the first residual.
        tolerance: The residual to reach, in the units of the problem.
        rtol: Also accept this share of the residual at the origin. None accepts what rounding
            explains, and 0 nothing more.
        max_iterations: The most iterations to take.
        callback: Sees each iterate, and ends the solve by returning True.
        throw: False returns the result of a solve that did not converge.

    Returns:
        The solution `x`, with λ as its `multipliers`.

    Raises:
        ConvergenceError: The solve did not converge, and `throw` is True.
        ValueError: An argument has a wrong shape or value.
    """
    options = Options(method, fallback, metric, stopping, tolerance, max_iterations)
    if rtol is not None and not 0 <= rtol < 1:
        raise ValueError(f"rtol: must be at least 0 and below 1, not {rtol}.")
    start = _start(x0)
    size = start.size
    q.fit_step(np.ones(size))  # a sum checks here that its blocks cover x
    function: Function = partial(_value, f)
    confined = jacobian is None  # to q's bounds, where f is evaluated
    if jacobian is None:
        bounds = Separable.of(q, size)
        jacobian = partial(differences, function, bounds.lower, bounds.upper)
    derivative = _derivative(jacobian, start)
    if equalities is not None:
        rows, targets = _rows(equalities, size)
        if targets.size:
            function, derivative = _with_multipliers(function, derivative, rows, targets)
            q = SeparableSum([(q, size), (Box(), targets.size)])
            start = np.concatenate([start, np.zeros(targets.size)])

    watch = None if callback is None else lambda z: callback(z[:size])
    with np.errstate(all="ignore"):  # trial points may leave f's domain
        problem = Inequality(function, derivative, q, options, start, rtol, confined)
        result = _run(problem, options, watch)
    result = replace(result, x=result.x[:size], multipliers=result.x[size:])
    if throw and not result.converged:
        raise ConvergenceError(result)
    return result


def _run(problem: Inequality, options: Options, callback: Callback | None) -> Result:
    """The driver's result, with the natural residual in place of the one that it stopped by."""
    step = driver.method(problem, options)
    if options.method == "hybrid":
        step = Rescued(problem, step)
    result = driver.iterate(problem, step, problem.start, options, callback)
    residual = problem.natural_residual(result.x) if result.history[-1] < np.inf else np.inf
    return replace(result, residual=residual)


def _start(x0: ArrayLike) -> Array:
    start = np.array(x0, float, ndmin=1)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise ValueError("x0 must be a vector of finite numbers.")
    return start


def _value(f: Callable[[Array], ArrayLike], x: Array) -> Array:
    value = np.array(f(x), float, ndmin=1)
    if value.shape != x.shape:
        raise ValueError(f"f returned shape {value.shape} for x of shape {x.shape}.")
    return value


def _derivative(jacobian: Derivative | Matrix, start: Array) -> Derivative:
    def checked(value: Matrix) -> Matrix:
        matrix = linear.tidy(value)
        if matrix.shape != (start.size, start.size):
            raise ValueError(f"The Jacobian has shape {matrix.shape}, but x has size {start.size}.")
        return matrix

    if callable(jacobian):
        return lambda x: checked(jacobian(x))
    constant = checked(jacobian)
    return lambda _: constant


def _rows(equalities: tuple[Matrix, ArrayLike], size: int) -> tuple[Matrix, Array]:
    if not isinstance(equalities, tuple | list) or len(equalities) != 2:
        raise ValueError("equalities: must be a pair (A, b), for Ax = b.")
    matrix = equalities[0]
    targets = np.array(equalities[1], float, ndmin=1)
    rows = sparse.csr_array(matrix if sparse.issparse(matrix) else np.array(matrix, float, ndmin=2))
    if targets.ndim != 1 or rows.shape != (targets.size, size):
        raise ValueError(
            f"equalities: A has shape {rows.shape} and b {targets.shape}, but x has size {size}. "
            "A needs a row for each entry of b, and a column for each entry of x."
        )
    if not (np.isfinite(rows.data).all() and np.isfinite(targets).all()):
        raise ValueError("equalities: A and b must be finite.")
    return rows.astype(float), targets


def _with_multipliers(
    f: Function, derivative: Derivative, rows: Matrix, targets: Array
) -> tuple[Function, Derivative]:
    """The map (x, λ) ↦ (f(x) + Aᵀλ, b - Ax), which is monotone if f is, and its Jacobian."""
    size = rows.shape[1]
    columns = rows.T

    def joint(z: Array) -> Array:
        x = z[:size]
        multipliers = z[size:]
        return np.concatenate([f(x) + columns @ multipliers, targets - rows @ x])

    def joint_derivative(z: Array) -> Matrix:
        slopes = sparse.csr_array(derivative(z[:size]))
        matrix = sparse.block_array([[slopes, columns], [-rows, None]], format="csr")
        return matrix.toarray() if z.size < linear.SMALL or matrix.nnz > z.size**2 / 5 else matrix

    return joint, joint_derivative
