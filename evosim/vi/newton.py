"""The SCD semismooth* Newton step, with three rules for its length."""

import math
from dataclasses import dataclass

from evosim.vi.problem import Approximation, NewtonProblem, Step

DECREASE = 0.1  # the paper's μ and ν


@dataclass
class Local:
    """Full steps: superlinear near a solution, unprotected elsewhere."""

    problem: NewtonProblem

    def __call__(self, at: Approximation) -> Approximation | None:
        target = self.problem.newton_point(at)
        return None if target is None else self.problem.adopt(self.problem.trial(at, target, 1.0))


@dataclass
class LineSearch:
    """The non-monotone heuristic: the merit may rise, by a margin that shrinks like 1/k."""

    problem: NewtonProblem
    steps: int = 0

    def __call__(self, at: Approximation) -> Approximation | None:
        self.steps += 1
        allowed = (1 + 0.1 / self.steps) * at.merit
        trial = _backtrack(self.problem, at, allowed, at.merit, shortest=1e-12)
        return None if trial is None else self.problem.adopt(trial)


@dataclass
class Hybrid:
    """A Newton step when it beats the last accepted one, and otherwise the fallback's step."""

    problem: NewtonProblem
    fallback: Step
    demanding: bool = False  # for a fallback worth more than a short or backward Newton step
    record: float = math.inf  # the paper's r_N
    accepted: int = 0

    def __call__(self, at: Approximation) -> Approximation | None:
        if self.demanding or math.isinf(self.record):
            self.record = min(self.record, at.merit)
        shortest = 0.2 if self.demanding else 0.001 / (1 + self.accepted)  # the paper's δ
        trial = _backtrack(self.problem, at, self.record, self.record, shortest)
        if trial is None:
            return self.fallback(at)
        self.record = trial.merit
        self.accepted += 1
        return self.problem.adopt(trial)


def _backtrack(
    problem: NewtonProblem, at: Approximation, allowed: float, scale: float, shortest: float
) -> Approximation | None:
    """Halve the Newton step until its merit is at most `allowed` - DECREASE·length·`scale`."""
    target = problem.newton_point(at)
    length = 1.0
    while target is not None and length > shortest:
        trial = problem.trial(at, target, length)
        if trial.merit <= allowed - DECREASE * length * scale:
            return trial
        length /= 2
    return None
