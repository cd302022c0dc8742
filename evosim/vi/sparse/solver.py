"""The hybrid: Newton steps while they gain, and interior steps to where they do.

Interior steps follow f itself. Should they jam, as they can where f bends sharply or is not
monotone, they solve on its tangent instead. That problem is convex, and a few of them in a row lead
to where f's own steps work.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from evosim.vi import newton
from evosim.vi.driver import iterate
from evosim.vi.options import Options
from evosim.vi.problem import Approximation, Array, Step
from evosim.vi.result import Result, Status
from evosim.vi.sparse.interior import Interior
from evosim.vi.sparse.newton import Certify, Face, Faces
from evosim.vi.sparse.problem import KEPT_SHARE, KINK, LOWER, UPPER, Scale, Separable, System

FIRST_FINISH = 1e-4  # the μ below which Newton steps are tried, once the pairs are decided
LAST_FINISH = 1e-11  # and below which they are tried in any case
PATIENCE = 6  # interior steps without progress; a convex problem gets four times as many
LARGE = 2000  # variables and rows, among which an opening that falters seldom recovers
SPECK = 1e-6  # of its row's size: a gap that the systems' give can hide
MOST_CLOSE_UPS = 3
OPENING_STEPS = 30  # for the methods `newton` and `line_search`


def solve(
    problem: Separable,
    system: System,
    start: Array,
    options: Options,
    certify: Certify | None = None,
) -> Result:
    """`start` and the result's `x` are z followed by λ. Each iteration factors at most once."""
    search = _Search(problem, system, options, certify)
    x = start.copy()
    z = slice(problem.term.shape[1])
    x[z] = np.clip(x[z], *problem.term[:2])
    with np.errstate(all="ignore"):  # a trial may leave f's domain; its merit is then infinite
        search.run(x)
    return search.result()


@dataclass
class _Search:
    problem: Separable
    system: System
    options: Options
    certify: Certify | None
    history: list[float] = field(default_factory=list)
    best: Result | None = None
    close_ups: int = 0

    @property
    def ended(self) -> bool:
        return bool(self.best and self.best.converged) or self.left <= 0

    @property
    def left(self) -> int:
        return self.options.max_iterations + 1 - len(self.history)

    @property
    def convex(self) -> bool:
        return isinstance(self.problem.f, _Tangent)

    def result(self) -> Result:
        assert self.best
        spent = self.left <= 0 and not self.best.converged
        status = Status.ITERATION_LIMIT if spent else self.best.status
        return replace(self.best, status=status, history=tuple(self.history))

    def run(self, x: Array) -> None:
        merit = self.newton(x, self.options.method)
        if self.ended or not merit < math.inf:
            return
        # If something is wholly out of balance, a straight f gains from starting well inside.
        astray = 0.0 if self.problem.positive.size else min(self.history[0], 1.0) ** 4
        self.interior(x, max((0.3 + 2 * astray) * merit, 1e-5))
        if self.convex:
            self.interior(x, 100 * max(merit, 1))
        else:
            self.close_up()
            self.follow_tangents(x)

    def newton(self, x: Array, method: str = "hybrid", scale: Scale | None = None) -> float:
        """Step from x while that gains. Return the merit at x."""
        scale = scale or self.problem.scale(self.problem.split(x)[0])
        faces = Faces(self.problem, self.system, scale, self.certify)
        rule = _Gaining(faces)
        steps = self.left if self.history else self.options.max_iterations
        if method != "hybrid":
            rule.step = newton.Local(faces) if method == "newton" else newton.LineSearch(faces)
            rule.patience = OPENING_STEPS
        elif not self.history and x.size > LARGE:
            rule.patience = 0
            rule.hopeless = 0.9
        found = iterate(faces, rule, x, replace(self.options, max_iterations=steps))
        if self.certify and found.residual <= self.options.tolerance:  # that test has the last word
            found = replace(found, status=Status.CONVERGED)
        self.history += found.history[1:] if self.history else found.history
        self.history += [found.history[-1]] * rule.refused
        if not self.best or found.residual <= self.best.residual:
            self.best = found
        return rule.first if math.isfinite(found.history[0]) else math.inf

    def interior(self, x: Array, mu: float) -> None:
        """Advance until Newton steps can finish, or the path jams."""
        if self.ended:
            return
        problem = self.problem
        due = FIRST_FINISH
        patience = PATIENCE * (4 if self.convex else 1)
        path = Interior(problem, self.system, problem.scale(problem.split(x)[0]), x, mu)
        record = math.inf
        waited = 0
        while not self.ended and waited < patience and path.error < math.inf:
            path.step()
            self.history.append(distance := path.error + path.mu)
            if distance < 0.8 * record or (path.error > 0.1 and path.mu < 0.7 * mu):
                record = distance
                mu = path.mu
                waited = 0
            else:
                waited += 1
            ripe = path.mu <= due and (path.mu < LAST_FINISH or path.decided())
            if (ripe or waited == patience) and path.error <= 1e-3 and not self.ended:
                self.newton(path.x)
                due = path.mu / 10
                if path.mu < 1e-19:
                    return

    def close_up(self) -> None:
        """Solve for the change from the best point, magnified, if only specks in rows are wrong.

        An output of 1e-12 must still be shipped, and prices must move far to open a way for it.
        """
        assert self.best
        if self.ended or self.best.residual > 1e3 * SPECK or self.close_ups == MOST_CLOSE_UPS:
            return
        z, prices = self.problem.split(self.best.x)
        faces = Faces(self.problem, self.system, scale := self.problem.scale(z), None)
        if not (isinstance(at := faces.approximate(self.best.x), Face) and at.merit < SPECK):
            return
        speck = (np.abs(at.gap) / scale.row_size).max(initial=0.0)
        if not 1e-3 * self.options.tolerance < speck < SPECK:
            return
        self.close_ups += 1
        term = self.problem.term.copy()
        scales = (speck * scale.size, scale.force)
        term[[LOWER, UPPER, KINK]] -= z
        tangent = _Tangent(0 * z, at.f, at.slopes[0], scales)
        near = Separable(tangent, self.problem.rows.equal_to(at.gap), term)
        options = Options(tolerance=self.options.tolerance, max_iterations=self.left)
        found = solve(near, self.system, np.concatenate([0 * z, prices]), options)
        self.history += [at.residual] * found.iterations
        if found.residual < 1e-3 and not self.ended:
            found.x[: z.size] += z
            # By any larger measure, the least force would pin a speck at 0 again.
            size = np.abs(found.x[: z.size])
            size = np.where(
                (size > 1e-16 * scale.size) & (size < SPECK * scale.size), size, scale.size
            )
            self.newton(found.x, scale=scale._replace(size=size))

    def follow_tangents(self, x: Array) -> None:
        """Each tangent is drawn where the last one's solution lies, or farther that way.

        The variables that f bends with, the `positive` ones, follow a secant rule in their logs.
        """
        bending = self.problem.positive
        touch = x.copy()
        stride = np.ones(bending.size)
        last = np.zeros(bending.size)
        while not self.ended and (found := self.on_tangent(touch)) is not None:
            x = touch + self.problem.longest(touch, found - touch) * (found - touch)
            self.newton(x)
            self.close_up()
            pull = np.log(np.maximum(found[bending] / touch[bending], KEPT_SHARE))
            stride *= np.where(last == 0, 1, 1 / np.maximum(1 - pull / last, 0.3))
            step = np.clip(stride * pull, math.log(KEPT_SHARE), -math.log(KEPT_SHARE))
            stride = np.where(pull == 0, 1, step / pull)
            last = pull
            found[bending] = touch[bending] * np.exp(step)
            if np.array_equal(found, touch):
                return
            touch = found

    def on_tangent(self, x: Array) -> Array | None:
        """The solution for f's tangent, without the coupling between its variables."""
        problem = self.problem
        z = self.problem.split(x)[0]
        at = Faces(problem, self.system, problem.scale(z), None).approximate(x)
        if not (isinstance(at, Face) and at.merit < math.inf):
            return None
        slope = at.slopes[0]
        bending = problem.positive
        slope[bending] = problem.f.slopes(z, 0 * z)[0][bending]
        tangent = _Tangent(z, at.f, slope, problem.f.scales(z))
        straight = Separable(tangent, problem.rows, problem.term)
        tolerance = min(max(1e-3 * at.residual, 1e-13), 1e-6)
        options = Options(tolerance=tolerance, max_iterations=self.left)
        found = solve(straight, self.system, x, options)
        self.history += [at.residual] * found.iterations
        return found.x if found.residual < 0.1 * at.residual else None


class _Gaining:
    """Full Newton steps, given up once they stop setting records."""

    def __init__(self, faces: Faces) -> None:
        self.step: Step = newton.Local(faces)
        self.patience = 2
        self.waited = 0
        self.refused = 0
        self.first = self.record = self.hopeless = math.inf

    def __call__(self, at: Approximation) -> Approximation | None:
        if math.isinf(self.first):
            self.first = self.record = at.merit
        if at.residual > self.hopeless:
            return None
        following = self.step(at)
        if following is not None and following.merit < 0.5 * self.record:
            self.record = following.merit
            self.waited = 0
            return following
        self.waited += 1
        if (
            following is None
            or not following.merit < 1e3 * self.record
            or self.waited > self.patience
        ):
            self.refused = 1
            return None
        return following


@dataclass
class _Tangent:
    z: Array
    value: Array
    slope: Array
    usual: tuple[Array, Array]

    def __call__(self, z: Array) -> Array:
        return self.value + self.slope * (z - self.z)

    def slopes(self, z: Array, push: Array) -> tuple[Array, Any]:
        return self.slope, None

    def scales(self, z: Array) -> tuple[Array, Array]:
        return self.usual
