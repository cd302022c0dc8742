"""The default fallback of the hybrid method: one descent step on a convex potential.

With inelastic demand or dominant firms f is not monotone, and the paper's splitting steps lose
their guarantee. But with each slope σ = -π' frozen, f is the gradient of the convex function

    Φ = Σ cost(x) + Σ σx²/2 - Σ ∫π(t) dt

The step minimises a quadratic model of Φ plus q, exactly, and backtracks on Φ. It therefore
follows the firms' own adjustment, whichever way the Newton direction points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.market import economics
from evosim.market.problem import MarketApproximation, MarketProblem
from evosim.vi.problem import Approximation, Array


@dataclass
class PotentialDescent:
    problem: MarketProblem

    def __call__(self, at: Approximation) -> Approximation | None:
        assert isinstance(at, MarketApproximation)
        problem, total = self.problem, at.x.sum(axis=0)
        sigma = economics.inverse_demand(problem.market, total)[1]
        answer, fall = self._minimise_model(at, sigma)
        move = answer.point - at.x
        promised = (move * (at.metric * move + fall)).sum(axis=0)
        if not 0 < promised.sum() < np.inf:
            return None

        def resistance(length: Array | float, frozen: bool) -> Array:
            """How far f turns against the move. This bounds Φ's slope, so q is not needed."""
            x = at.x + length * move
            with np.errstate(all="ignore"):
                slope = economics.inverse_demand(problem.market, x.sum(axis=0))[1]
                return (move * (problem.f(x) + frozen * (sigma - slope) * x - at.f)).sum(axis=0)

        length = 1.0
        while length > 1e-18 and not resistance(length, True).sum() <= 1.2 * promised.sum():
            length /= 2
        # A near-monopoly's revenue can be almost flat. Stride on while the true f allows it.
        stride, reach = np.ones_like(total), np.abs(move).sum(axis=0) / total
        for _ in range(30 if length == 1 else 0):
            flat = (stride * reach < 0.2) & (resistance(2 * stride, False) < 0.2 * promised)
            if not flat.any():
                break
            stride[flat] *= 2
        problem.expect(answer.multipliers)
        return problem.adopt(problem.trial(at, answer.point + (stride - 1) * move, length))

    def _minimise_model(
        self, at: MarketApproximation, sigma: Array
    ) -> tuple[MarketApproximation, Array]:
        """Find the `fall` in prices, σ·Δt, that the firms' answers to it bring about.

        This is Newton's method on the model's dual, which is concave in those m numbers.
        """
        problem, fall = self.problem, np.zeros_like(sigma)
        answer = at

        def excess(at_fall: Array) -> Array:
            nonlocal answer
            answer = problem.respond(at.x, answer.multipliers.copy(), at.f + at_fall, at.metric)
            return (answer.point - at.x).sum(axis=0) - at_fall / sigma

        gap = excess(fall)
        for _ in range(50):
            move = answer.point - at.x
            if not sigma @ gap**2 > 1e-3 * np.vdot(move, at.metric * move):
                break
            step: Any = np.linalg.solve(problem.total_response(answer) + np.diag(1 / sigma), gap)
            fall, gap = ascend(excess, fall, step, gap)
        return answer, fall


def ascend(
    gradient: Callable[[Array], Array], start: Array, step: Array, first: Array
) -> tuple[Array, Array]:
    """Go along `step` to near the top of a concave function; return the point and its gradient."""
    rise = np.vdot(first, step)
    low, high, length = (0.0, rise), None, 1.0
    for attempt in range(60):
        point = start + length * step
        found = gradient(point)
        slope = np.vdot(found, step)
        if not slope < -1e-3 * rise and (high is None or not slope > 0.3 * rise):
            break
        low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
        assert high is not None
        # Secants alone crawl along a slope with a sharp corner, so halve every other time.
        share = 0.5 if attempt % 2 else low[1] / (low[1] - high[1])
        length = low[0] + share * (high[0] - low[0])
    return point, found
