"""The one loop that every method, and every market, runs in."""

import math
from collections.abc import Callable

from evosim.vi import newton, splitting
from evosim.vi.options import Options
from evosim.vi.problem import Array, NewtonProblem, Problem, Step
from evosim.vi.result import Result, Status

Callback = Callable[[Array], bool | None]


def iterate(
    problem: NewtonProblem,
    step: Step,
    start: Array,
    options: Options,
    callback: Callback | None = None,
) -> Result:
    """Step from `start` until the problem certifies an answer, or something ends the search."""
    at = problem.approximate(start)
    tolerance = options.tolerance * (at.residual if options.stopping == "relative" else 1.0)
    history: list[float] = []
    while True:
        history.append(at.residual)
        if not math.isfinite(at.residual):
            return Result(at.x, Status.NOT_FINITE, at.residual, tuple(history))
        stop = callback is not None and callback(at.x)
        if at.residual <= tolerance:
            x, residual = problem.certify(at, tolerance)
            if residual <= tolerance:
                return Result(x, Status.CONVERGED, residual, tuple(history))
        if stop or len(history) > options.max_iterations:
            status = Status.STOPPED if stop else Status.ITERATION_LIMIT
            break
        following = step(at)
        if following is None:
            status = Status.STALLED
            break
        at = following
    x, residual = problem.certify(at, tolerance)
    return Result(x, status, residual, tuple(history))


def method(problem: Problem, options: Options) -> Step:
    """A fresh step rule, as the options name it."""
    match options.method:
        case "hybrid":
            return newton.Hybrid(problem, splitting.STEPS[options.fallback](problem))
        case "line_search":
            return newton.LineSearch(problem)
        case "newton":
            return newton.Local(problem)
    return splitting.STEPS[options.method](problem)
