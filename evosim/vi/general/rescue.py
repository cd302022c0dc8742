"""What the hybrid method of `solve` turns to when its own steps stop gaining."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from evosim.vi.general import proximal
from evosim.vi.general.inequality import Inequality
from evosim.vi.problem import Approximation, Array, Step

Stage = Generator[Approximation, None, None]


class Rescued:
    """The paper's hybrid, then interior steps, then proximal ones, and so on with more patience."""

    def __init__(self, problem: Inequality, hybrid: Step) -> None:
        self.problem = problem
        self.hybrid = hybrid
        self._iterates: Iterator[Approximation] | None = None

    def __call__(self, at: Approximation) -> Approximation | None:
        if self._iterates is None:
            self._iterates = self._stages(at)
        return next(self._iterates, None)

    def _stages(self, at: Approximation) -> Iterator[Approximation]:
        problem = self.problem
        patience = 1
        start = problem.nearest(at.x)
        while True:
            before = at
            for at in self._while_gaining(self._hybrid(before), before, 5 * patience):
                yield at
            # The first rescue ignores where the hybrid went, which may be far astray.
            if patience > 1 or not math.isfinite(problem.natural_residual(start)):
                start = problem.nearest(at.x)
            if math.isfinite(problem.natural_residual(start)):
                for at in self._rescue(start, patience):
                    yield at
            if at is before:
                return
            patience *= 2

    def _rescue(self, start: Array, patience: int) -> Stage:
        if self.problem.parts.known.all():
            from evosim.vi.general import interior_path  # only now, as it loads numba

            yield from self._finished(interior_path.points(self.problem, start))
            if patience == 1 and not np.array_equal(start, self.problem.origin):
                # A poor start gives poor scales, while at the origin they come from f alone.
                yield from self._finished(interior_path.points(self.problem, self.problem.origin))
        stage = self._finished(proximal.points(self.problem, start))
        yield from self._while_gaining(stage, self.problem.approximate(start), 30 * patience)

    def _hybrid(self, at: Approximation) -> Stage:
        while (following := self.hybrid(at)) is not None and math.isfinite(following.residual):
            yield (at := following)

    def _finished(self, points: Iterator[Array]) -> Stage:
        """Each point, and from each much better one, full Newton steps while they gain fast."""
        problem = self.problem
        tried = math.inf
        for at in map(problem.approximate, points):
            if not math.isfinite(at.residual):
                continue
            yield at
            if at.merit < 0.1 * tried:
                tried = at.merit
                while (target := problem.newton_point(at, regularised=True)) is not None:
                    trial = problem.trial(at, target, 1.0)
                    if not trial.merit < 0.2 * at.merit:
                        break
                    yield (at := problem.adopt(trial))

    def _while_gaining(self, stage: Stage, first: Approximation, patience: int) -> Stage:
        """The iterates, until `patience` of them in a row fail to halve the prox step.

        It is measured in the scales at `first`. The merit would mistake prices that all shrink
        towards 0 for progress.
        """
        size, force = self.problem.scales(first.x)

        def left(at: Approximation) -> float:
            return float(np.linalg.norm(np.hypot(1 / size, at.metric / force) * (at.point - at.x)))

        record = left(first)
        waited = 0
        for at in stage:
            yield at
            record, waited = (left(at), 0) if left(at) < record / 2 else (record, waited + 1)
            if waited >= patience:
                return
