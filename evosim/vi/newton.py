"""How far to go along a Newton direction: the rules of Algorithm 2, section 6.1 and Algorithm 3.

The direction Δx solves equation (19). It is not computed here, as each problem has the linear
algebra that suits it: see `newton_point` in `vi/general/inequality.py`, `vi/sparse/newton.py` and
`market/compiled/problem.py`. Below, r is an iterate's `merit`, and α is a step's `length`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from evosim.vi.problem import Approximation, NewtonProblem, Step

# The paper leaves these open.
DECREASE = 0.1  # μ in equation (21), and ν in Algorithm 3
FIRST_RISE = 0.1  # δ⁽ᵏ⁾ in equation (21) is this over k, for k = 1, 2, ...
FIRST_SHORTEST = 0.001  # δ⁽ˡ⁾ in Algorithm 3 is this over l + 1

SHORTEST_SEARCHED = 1e-12  # the line search has stalled at this length
SHORTEST_DEMANDED = 0.2  # δ⁽ˡ⁾ for a `demanding` hybrid


@dataclass
class Local:
    """Algorithm 2, step 4: x ← x + Δx. Superlinear near a solution, and unprotected elsewhere."""

    problem: NewtonProblem

    def __call__(self, at: Approximation) -> Approximation | None:
        target = self.problem.newton_point(at)
        if target is None:
            return None
        return accept(self.problem, self.problem.trial(at, target, 1.0))


@dataclass
class LineSearch:
    """The non-monotone heuristic of section 6.1: x ← x + αΔx, for the first α that meets

        r(x + αΔx) ≤ (1 + δ⁽ᵏ⁾ - μα)·r(x)                                              (21)

    So r may rise, by a margin δ⁽ᵏ⁾ that shrinks with each step.
    """

    problem: NewtonProblem
    steps: int = 0  # k

    def __call__(self, at: Approximation) -> Approximation | None:
        self.steps += 1
        raised = (1 + FIRST_RISE / self.steps) * at.merit

        def allowed(length: float) -> float:
            return raised - DECREASE * length * at.merit

        trial = _damped(self.problem, at, allowed, SHORTEST_SEARCHED)
        return None if trial is None else accept(self.problem, trial)


@dataclass
class Hybrid:
    """Algorithm 3, steps 3 to 5: x ← x + αΔx, for the first α > δ⁽ˡ⁾ that meets

        r(x + αΔx) ≤ (1 - να)·r_N

    where r_N is r after the last Newton step, and l counts those steps. If there is no such α, or
    no Δx, then x ← T(x), the `fallback` step.

    `demanding` is not in the paper. It suits a fallback that is worth more than a short or backward
    Newton step: α must then be long, and r_N also falls with the fallback's steps.
    """

    problem: NewtonProblem
    fallback: Step
    demanding: bool = False
    record: float = math.inf  # r_N
    accepted: int = 0  # l

    def __call__(self, at: Approximation) -> Approximation | None:
        if self.demanding or math.isinf(self.record):
            self.record = min(self.record, at.merit)
        shortest = SHORTEST_DEMANDED if self.demanding else FIRST_SHORTEST / (1 + self.accepted)

        def allowed(length: float) -> float:
            return self.record - DECREASE * length * self.record

        trial = _damped(self.problem, at, allowed, shortest)
        if trial is None:
            return self.fallback(at)
        self.record = trial.merit
        self.accepted += 1
        return accept(self.problem, trial)


def accept(problem: NewtonProblem, trial: Approximation) -> Approximation:
    """Make a trial along the Newton direction the next iterate, to be counted as a Newton step."""
    following = problem.adopt(trial)
    following.reached_by = "newton"
    return following


def backtrack(
    trial_at: Callable[[float], Approximation], allowed: Callable[[float], float], shortest: float
) -> Approximation | None:
    """The first trial, at lengths 1, ½, ¼, ... above `shortest`, whose merit is `allowed` there."""
    length = 1.0
    while length > shortest:
        trial = trial_at(length)
        if trial.merit <= allowed(length):
            return trial
        length /= 2
    return None


def _damped(
    problem: NewtonProblem, at: Approximation, allowed: Callable[[float], float], shortest: float
) -> Approximation | None:
    """Backtrack along the Newton direction, if there is one."""
    target = problem.newton_point(at)
    if target is None:
        return None
    return backtrack(partial(problem.trial, at, target), allowed, shortest)
