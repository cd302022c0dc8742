"""The sparse solver: the paper's Newton steps, and the stages that lead to where they work.

1. Newton steps from the start, while they gain. From a good guess they finish alone.
2. Interior steps. Once those show which kinks and bounds hold, Newton steps land on them.
3. Refinement, if all that is left are tiny gaps in some rows.
4. Tangents. Interior steps can jam where f bends sharply or is not monotone. On f's tangent the
   problem is convex, and a few such problems in a row lead to where Newton steps work.

Every stage ends in Newton steps, and only those can give the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evosim.vi import newton
from evosim.vi.driver import iterate
from evosim.vi.options import Options
from evosim.vi.problem import Array
from evosim.vi.result import Result, Status
from evosim.vi.sparse import linearised
from evosim.vi.sparse.gaining import WhileGaining
from evosim.vi.sparse.interior import Interior, Patience
from evosim.vi.sparse.newton import Certify, Faces
from evosim.vi.sparse.problem import LOWER, UPPER, Scale, Separable, System
from evosim.vi.sparse.progress import Progress

OPENING_PATIENCE = 30  # Newton steps that gain nothing, for the methods `newton` and `line_search`
LARGE = 2000  # variables and rows, among which an opening that falters seldom recovers

PATIENCE = Patience(steps=6, progress=0.8, mu_progress=0.7)
CONVEX_PATIENCE = PATIENCE._replace(steps=24)
NEWTON_ERROR = 1e-3  # the interior path's error, above which Newton steps are not tried
DECIDED_MU = 1e-4  # below it they are tried once every kink and bound is decided
SMALL_MU = 1e-11  # below it they are tried in any case
LAST_MU = 1e-19  # if they fail below it, the path has no more to show

TINY = 1e-6  # of its row's size: a gap that the regularisation of the linear systems can hide
MOST_REFINEMENTS = 3


def solve(
    problem: Separable,
    system: System,
    start: Array,
    options: Options,
    certify: Certify | None = None,
) -> Result:
    """`start` and the result's `x` are z followed by λ.

    An iteration is an interior step or an attempt at a Newton step, and factors at most once. An
    attempt counts even if it is rejected, or dropped because its system can have no solution. The
    steps on linearised problems count too, each under its own kind.
    """
    x = start.copy()
    z = problem.split(x)[0]
    np.clip(z, problem.term[LOWER], problem.term[UPPER], out=z)
    search = _Search(problem, system, options, certify, Progress(options.max_iterations))
    with np.errstate(all="ignore"):  # a trial may leave f's domain; its merit is then infinite
        search.run(x)
    return search.progress.result()


@dataclass
class _Search:
    problem: Separable
    system: System
    options: Options
    certify: Certify | None
    progress: Progress
    refinements: int = 0

    @property
    def is_convex(self) -> bool:
        return isinstance(self.problem.f, linearised.Tangent)

    def run(self, start: Array) -> None:
        merit = self.opening_steps(start)
        if self.progress.ended or not math.isfinite(merit):
            return
        for stage in self.later_stages(start, merit):
            stage()
            if self.progress.ended:
                return

    def later_stages(self, start: Array, merit: float) -> list[Callable[[], None]]:
        """The worse the start's `merit`, the farther inside the bounds the interior path begins."""
        # If something is wholly out of balance, a straight f gains from starting well inside.
        is_curved = self.problem.positive.size > 0
        astray = 0.0 if is_curved else min(self.progress.history[0], 1.0) ** 4
        mu = max((0.3 + 2 * astray) * merit, 1e-5)
        interior = partial(self.interior_steps, start, mu)
        if self.is_convex:
            return [interior, partial(self.interior_steps, start, 100 * max(merit, 1))]
        return [interior, self.refine, partial(self.follow_tangents, start)]

    def opening_steps(self, start: Array) -> float:
        """Newton steps of the length that the options ask for. Return the start's merit."""
        faces = self._faces(start)
        if self.options.method == "newton":
            rule = WhileGaining(newton.Local(faces), OPENING_PATIENCE)
        elif self.options.method != "hybrid":
            rule = WhileGaining(newton.LineSearch(faces), OPENING_PATIENCE)
        elif start.size > LARGE:
            rule = WhileGaining(newton.Local(faces), patience=0, hopeless_residual=0.9)
        else:
            rule = WhileGaining(newton.Local(faces))
        self._iterate(faces, rule, start)
        return rule.first_merit

    def newton_steps(self, x: Array, scale: Scale | None = None) -> None:
        """Full steps from x while they gain, as in the paper's Algorithm 2."""
        faces = self._faces(x, scale)
        self._iterate(faces, WhileGaining(newton.Local(faces)), x)

    def interior_steps(self, start: Array, mu: float) -> None:
        """Follow the path until Newton steps finish from some point on it, or it jams."""
        path = Interior(self.problem, self.system, self._scale(start), start, mu)
        due = DECIDED_MU
        for is_jammed in path.follow(CONVEX_PATIENCE if self.is_convex else PATIENCE):
            self.progress.add_interior_step(path.distance)
            if self.progress.ended:
                return
            is_ready = path.mu <= due and (path.mu < SMALL_MU or path.is_decided())
            if (is_ready or is_jammed) and path.error <= NEWTON_ERROR:
                self.newton_steps(path.x)
                if self.progress.ended or path.mu < LAST_MU:
                    return
                due = path.mu / 10

    def refine(self) -> None:
        """If only tiny gaps are wrong at the best point, solve for its correction, magnified.

        An output of 1e-12 must still be shipped, and prices must move far to open a way for it.
        """
        best = self.progress.best
        if best.residual > 1e3 * TINY or self.refinements == MOST_REFINEMENTS:
            return
        faces = self._faces(best.x)
        scale = faces.scale
        at = faces.approximate(best.x)
        largest_gap = (np.abs(at.gap) / scale.row_size).max(initial=0.0)
        if not (at.merit < TINY and 1e-3 * self.options.tolerance < largest_gap < TINY):
            return
        self.refinements += 1

        z, prices = self.problem.split(best.x)
        magnified = linearised.for_correction(self.problem, at, scale, largest_gap)
        no_change = np.concatenate([0 * z, prices])
        found = self._inner_solve(magnified, no_change, self.options.tolerance, at.residual)
        if self.progress.ended or not found.residual < 1e-3:
            return
        correction, prices = self.problem.split(found.x)
        z = z + correction
        # By any larger measure than its own size, the least force would pin a tiny z at 0 again.
        size = np.abs(z)
        is_tiny = (size > 1e-16 * scale.size) & (size < TINY * scale.size)
        scale = scale._replace(size=np.where(is_tiny, size, scale.size))
        self.newton_steps(np.concatenate([z, prices]), scale)

    def follow_tangents(self, start: Array) -> None:
        """Solve on one tangent of f after another, and try Newton steps from each solution."""
        points = linearised.TangentPoints(self.problem)
        point = start
        while not self.progress.ended:
            solution = self._solution_on_tangent(point)
            if solution is None:
                return
            move = solution - point
            self.newton_steps(point + self.problem.longest(point, move) * move)
            if not self.progress.ended:
                self.refine()
            following = points.following(point, solution)
            if np.array_equal(following, point):
                return
            point = following

    def _solution_on_tangent(self, point: Array) -> Array | None:
        at = self._faces(point).approximate(point)
        if not math.isfinite(at.merit):
            return None
        convex = linearised.on_tangent(self.problem, at)
        tolerance = min(max(1e-3 * at.residual, 1e-13), 1e-6)
        found = self._inner_solve(convex, point, tolerance, at.residual)
        return found.x if found.residual < 0.1 * at.residual else None

    def _inner_solve(
        self, convex: Separable, start: Array, tolerance: float, true_residual: float
    ) -> Result:
        options = Options(tolerance=tolerance, max_iterations=self.progress.iterations_left)
        found = solve(convex, self.system, start, options)
        self.progress.add_inner_solve(found, true_residual)
        return found

    def _iterate(self, faces: Faces, rule: WhileGaining, x: Array) -> None:
        options = replace(self.options, max_iterations=self.progress.iterations_left)
        run = iterate(faces, rule, x, options)
        if self.certify and run.residual <= options.tolerance:  # that test has the last word
            run = replace(run, status=Status.CONVERGED)
        self.progress.add_newton_steps(run, rule.rejected)

    def _scale(self, x: Array) -> Scale:
        return self.problem.scale(self.problem.split(x)[0])

    def _faces(self, x: Array, scale: Scale | None = None) -> Faces:
        return Faces(self.problem, self.system, scale or self._scale(x), self.certify)
