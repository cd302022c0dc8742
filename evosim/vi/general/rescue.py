"""What the hybrid method of `solve` turns to when its own steps stop gaining."""

import math
from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np

from evosim.vi import driver, newton
from evosim.vi.general import proximal
from evosim.vi.general.inequality import Inequality
from evosim.vi.problem import Approximation, Array, Step

Stage = Iterator[Approximation]

# How many steps in a row may fail to gain, in the first round of stages.
HYBRID_PATIENCE = 5
PROXIMAL_PATIENCE = 30

FINISH_AGAIN = 0.1  # Newton steps are tried where the merit is this share of that at the last try
FAST_GAIN = 0.2  # and each must leave less than this share of the merit


class Rescued:
    """A step that goes through stages: the paper's hybrid, interior steps, and proximal ones.

    It then starts again with twice the patience. The driver sees every iterate of every stage.
    """

    def __init__(self, problem: Inequality, hybrid: Step) -> None:
        self.problem = problem
        self.hybrid = hybrid
        self._iterates: Stage | None = None

    def __call__(self, at: Approximation) -> Approximation | None:
        if self._iterates is None:
            self._iterates = self._rounds(at)
        return next(self._iterates, None)

    def _rounds(self, at: Approximation) -> Stage:
        """Every stage in turn, until a whole round takes no step."""
        patience = 1
        start = self.problem.nearest(at.x)
        while True:
            before = at
            for at in self._hybrid_stage(before, patience):
                yield at
            # The first rescue ignores where the hybrid went, which may be far astray.
            if patience > 1 or not self._is_defined(start):
                start = self.problem.nearest(at.x)
            if self._is_defined(start):
                for at in self._rescue_stages(start, patience):
                    yield at
            if at is before:
                return
            patience *= 2

    def _is_defined(self, x: Array) -> bool:
        return math.isfinite(self.problem.natural_residual(x))

    def _hybrid_stage(self, first: Approximation, patience: int) -> Stage:
        later = islice(driver.iterates(self.hybrid, first), 1, None)
        return self._while_gaining(takewhile(_is_finite, later), first, HYBRID_PATIENCE * patience)

    def _rescue_stages(self, start: Array, patience: int) -> Stage:
        problem = self.problem
        if problem.parts.known.all():
            yield from self._finished(self._interior_path(start))
            if patience == 1 and not np.array_equal(start, problem.origin):
                # A poor start gives poor scales, while at the origin they come from f alone.
                yield from self._finished(self._interior_path(problem.origin))
        path = map(problem.approximate, proximal.points(problem, start))
        first = problem.approximate(start)
        yield from self._while_gaining(self._finished(path), first, PROXIMAL_PATIENCE * patience)

    def _interior_path(self, start: Array) -> Stage:
        from evosim.vi.general import interior_path  # only now, as it loads numba

        for x in interior_path.points(self.problem, start):
            at = self.problem.approximate(x)
            at.reached_by = "interior"
            yield at

    def _finished(self, path: Stage) -> Stage:
        """Each iterate of a path, and from each much better one, Newton steps that may end it."""
        last_tried = math.inf
        for at in filter(_is_finite, path):
            if at.merit < FINISH_AGAIN * last_tried:
                last_tried = at.merit
                yield from driver.iterates(self._finishing_step, at)
            else:
                yield at

    def _finishing_step(self, at: Approximation) -> Approximation | None:
        """A full Newton step, if it gains fast."""
        target = self.problem.newton_point(at, regularised=True)
        if target is None:
            return None
        trial = self.problem.trial(at, target, 1.0)
        if trial.merit < FAST_GAIN * at.merit:
            return newton.accept(self.problem, trial)
        return None

    def _while_gaining(self, stage: Stage, first: Approximation, patience: int) -> Stage:
        """The iterates, until `patience` of them in a row fail to halve the approximation step.

        It is measured in the scales at `first`. The merit would mistake prices that all shrink
        towards 0 for progress.
        """
        size, force = self.problem.scales(first.x)

        def scaled_residual(at: Approximation) -> float:
            u = at.point - at.x
            return float(np.linalg.norm(np.hypot(1 / size, at.metric / force) * u))

        record = scaled_residual(first)
        waited = 0
        for at in stage:
            yield at
            residual = scaled_residual(at)
            if residual < record / 2:
                record = residual
                waited = 0
            else:
                waited += 1
            if waited >= patience:
                return


def _is_finite(at: Approximation) -> bool:
    return math.isfinite(at.residual)
