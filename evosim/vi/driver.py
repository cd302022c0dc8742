"""The loop that repeats a step until its answer is certified, for any problem and any step.

`vi.solve` runs in it from start to end. So do the Newton stages of the sparse solver, and the
paper's market unless compiled full steps settle it first. The shortcut for small markets and the
sparse solver's interior steps have loops of their own. docs/reference/paper.md maps the paper's
algorithms to the code.
"""

import math
from collections.abc import Callable, Iterator

from evosim.vi import newton, splitting
from evosim.vi.options import Options
from evosim.vi.problem import Approximation, Array, Problem, Solvable, Step
from evosim.vi.result import Result, Status
from evosim.vi.steps import Steps

Callback = Callable[[Array], bool | None]


def iterates(step: Step, at: Approximation | None) -> Iterator[Approximation]:
    """`at`, and then the result of one step after another, until a step can make no progress."""
    while at is not None:
        yield at
        at = step(at)


def iterate(
    problem: Solvable,
    step: Step,
    start: Array,
    options: Options,
    callback: Callback | None = None,
) -> Result:
    """Step from `start` until the problem certifies an answer, or something ends the search.

    This is the frame of Algorithms 2 and 3. Their step 2 stops once r(x) ≤ ε, for the residual r
    of equation (20). Here the problem's own check of the answer must then pass as well.
    """
    history: list[float] = []
    kinds: list[str] = []
    tolerance = options.tolerance
    status = Status.STALLED

    def result(x: Array, residual: float, status: Status) -> Result:
        return Result(x, status, residual, tuple(history), steps=Steps.counted(kinds))

    for at in iterates(step, problem.approximate(start)):
        if history:
            kinds.append(at.reached_by)
        elif options.stopping == "relative":
            tolerance *= at.residual
        history.append(at.residual)
        if not math.isfinite(at.residual):
            return result(at.x, at.residual, Status.NOT_FINITE)

        asked_to_stop = callback is not None and callback(at.x)
        if at.residual <= tolerance:
            x, residual = problem.certify(at, tolerance)
            if residual <= tolerance:
                return result(x, residual, Status.CONVERGED)
        if asked_to_stop:
            status = Status.STOPPED
            break
        if len(history) > options.max_iterations:
            status = Status.ITERATION_LIMIT
            break

    x, residual = problem.certify(at, tolerance)
    return result(x, residual, status)


def method(problem: Problem, options: Options) -> Step:
    """A fresh step rule, as the options name it."""
    match options.method:
        case "hybrid":
            fallback = splitting.STEPS[options.fallback](problem)
            return newton.Hybrid(problem, fallback)
        case "line_search":
            return newton.LineSearch(problem)
        case "newton":
            return newton.Local(problem)
    return splitting.STEPS[options.method](problem)
