"""The record of one sparse solve: its iterations, their kinds, and its best point."""

from dataclasses import dataclass, field, replace

from evosim.vi.result import Result, Status
from evosim.vi.steps import Steps


@dataclass
class Progress:
    """Every iteration enters through a method here, so `steps` always adds up to their number."""

    max_iterations: int
    history: list[float] = field(default_factory=list)
    steps: Steps = field(default_factory=Steps)
    _best: Result | None = None

    @property
    def best(self) -> Result:
        """The run of Newton steps that ended at the least residual."""
        assert self._best, "every solve opens with Newton steps"
        return self._best

    @property
    def iterations_left(self) -> int:
        return self.max_iterations - self.steps.total

    @property
    def ended(self) -> bool:
        return self.best.converged or self.iterations_left <= 0

    def add_newton_steps(self, run: Result, rejected: int) -> None:
        """A step that was `rejected` counts too, and leaves the residual as it was."""
        self.history += run.history[1:] if self.history else run.history
        self.history += [run.history[-1]] * rejected
        self.steps += Steps(newton=run.iterations + rejected)
        if self._best is None or run.residual <= self._best.residual:
            self._best = run

    def add_interior_step(self, residual: float) -> None:
        self.history.append(residual)
        self.steps += Steps(interior=1)

    def add_inner_solve(self, inner: Result, residual: float) -> None:
        """The steps on a linearised problem, while the true one stays at this `residual`."""
        self.history += [residual] * inner.iterations
        self.steps += inner.steps

    def result(self) -> Result:
        status = self.best.status
        if self.iterations_left <= 0 and not self.best.converged:
            status = Status.ITERATION_LIMIT
        return replace(self.best, status=status, history=tuple(self.history), steps=self.steps)
