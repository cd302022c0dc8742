"""The default fallback of the hybrid method: one descent step on a convex potential.

With inelastic demand or dominant firms f is not monotone, and the paper's splitting steps lose
their guarantee. But with each slope σ = -π' frozen, f is the gradient of the convex function

    Φ = Σ cost(x) + Σ σx²/2 - Σ ∫π(t) dt

The step minimises a quadratic model of Φ plus q, exactly, and backtracks on Φ. It therefore
follows the firms' own adjustment, whichever way the Newton direction points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evosim.market import formulas
from evosim.market.compiled.line_search import ascend
from evosim.market.compiled.problem import MarketApproximation, MarketProblem
from evosim.vi.problem import Approximation, Array


@dataclass
class PotentialDescent:
    """Takes the place of the operator T in step 5 of the paper's Algorithm 3."""

    problem: MarketProblem

    def __call__(self, at: Approximation) -> Approximation | None:
        assert isinstance(at, MarketApproximation)
        problem = self.problem
        total = at.x.sum(axis=0)
        sigma = formulas.inverse_demand(problem.market, total)[1]
        answer, fall = self._minimise_model(at, sigma)
        move = answer.point - at.x

        def loss(x: Array, frozen: bool) -> Array:
            slope = formulas.inverse_demand(problem.market, x.sum(axis=0))[1]
            return problem.f(x) + frozen * (sigma - slope) * x

        curvature = (move * (at.metric * move + fall)).sum(axis=0)
        step = damped(at, answer.point, curvature, loss)
        if step is None:
            return None
        target, length = step
        problem.expect(answer.multipliers)
        return problem.adopt(problem.trial(at, target, length))

    def _minimise_model(
        self, at: MarketApproximation, sigma: Array
    ) -> tuple[MarketApproximation, Array]:
        """Find the `fall` in prices, σ·Δt, that the firms' answers to it bring about.

        This is Newton's method on the model's dual, which is concave in those m numbers.
        """
        problem = self.problem
        fall = np.zeros_like(sigma)
        answer = at

        def excess(length: float) -> Array:
            """The dual's gradient, `length` along `step` from `start`."""
            nonlocal answer, fall
            fall = start + length * step
            answer = problem.respond(at.x, answer.multipliers.copy(), at.f + fall, at.metric)
            return (answer.point - at.x).sum(axis=0) - fall / sigma

        start = fall
        step = np.zeros_like(sigma)
        gap = excess(0.0)
        for _ in range(50):
            move = answer.point - at.x
            if not sigma @ gap**2 > 1e-3 * np.vdot(move, at.metric * move):
                break
            hessian = problem.total_response(answer) + np.diag(1 / sigma)
            start = fall
            step = np.linalg.solve(hessian, gap).astype(float)
            gap = ascend(excess, step, gap)
        return answer, fall


def damped(
    at: Approximation, point: Array, promised: Array, loss: Callable[[Array, bool], Array]
) -> tuple[Array, float] | None:
    """A target and a length that lower Φ, given the `point` where its model is least.

    `promised` is the model's curvature along that move, by commodity. `loss(x, frozen)` is f, with
    the slopes frozen or not.
    """
    move = point - at.x
    if not 0 < promised.sum() < np.inf:
        return None

    def resistance(length: Array | float, frozen: bool) -> Array:
        """How far f turns against the move. This bounds Φ's slope, so q is not needed."""
        return (move * (loss(at.x + length * move, frozen) - at.f)).sum(axis=0)

    with np.errstate(all="ignore"):
        length = 1.0
        while length > 1e-18 and not resistance(length, True).sum() <= 1.2 * promised.sum():
            length /= 2
        # A near-monopoly's revenue can be almost flat. Stride on while the true f allows it.
        stride = np.ones_like(promised)
        reach = np.abs(move).sum(axis=0) / np.abs(at.x.sum(axis=0))
        for _ in range(30 if length == 1 else 0):
            flat = (stride * reach < 0.2) & (resistance(2 * stride, False) < 0.2 * promised)
            if not flat.any():
                break
            stride[flat] *= 2
    return point + (stride - 1) * move, length
