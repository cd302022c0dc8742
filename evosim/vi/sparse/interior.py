"""Mehrotra's interior steps, for the many variables that have no slope of their own.

Each finite bound has a gap and a multiplier. A kink splits its variable into a rise and a fall,
which are gaps too. The steps keep every gap times its multiplier near μ·weight while μ falls. All
of them fold into one slope a variable, so the system to solve is the Newton step's.
"""

from typing import NamedTuple

import numpy as np

from evosim.vi.problem import Array
from evosim.vi.sparse import pairs
from evosim.vi.sparse.problem import Scale, Separable, System

LEAST_SLOPE = 1e-10  # of force/size; any more would hold near-ties apart
ACCURACY = 1e-2
MANY_PAIRS = 1000  # from here on, a third solve is cheaper than the steps that it saves
NEAR = 0.03  # the error below which the Jacobian's coupling helps; farther out it misleads


class _Direction(NamedTuple):
    """Of z, λ, the gaps and their multipliers, and how far each side can follow it."""

    move: Array
    rise: Array
    widening: Array
    growth: Array
    primal: float
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual)


class Interior:
    """A point on the way. `error` is how far its forces and rows are from balance."""

    def __init__(
        self, problem: Separable, system: System, scale: Scale, x: Array, mu: float
    ) -> None:
        """Start at the point nearest to x at which all pairs have this μ."""
        self.problem = problem
        self.system = system
        self.scale = scale
        self.mu = mu
        lower, upper, kink, up, down = problem.term
        z, self.prices = problem.split(x)
        self._open = ~problem.fixed
        self._usual = scale.force / scale.size
        self._tilt = np.where(kink < upper, up, -down)
        self._bent = 0.0
        kinked = (lower < kink) & (kink < upper) & (up + down > 0)
        below, above, kinks = (
            np.flatnonzero(has & self._open) for has in (lower > -np.inf, upper < np.inf, kinked)
        )
        variable = np.concatenate([below, above, kinks, kinks])
        # Weights in proportion to the money at stake settle all pairs together, but jam the steps.
        money = np.sqrt(scale.size * scale.force)
        money *= np.exp(np.log(money).mean())
        weight = money.take(variable)
        self._total_weight = weight.sum() or 1.0

        net = problem.f(z) + problem.rows.pull(self.prices) + np.where(z < kink, -down, up)
        product = mu * money
        room = np.minimum(0.3 * (upper - lower), scale.size)
        balanced = np.sqrt(product * self._usual)
        inside = [np.minimum(product / np.maximum(way * net, balanced), room) for way in (1, -1)]
        self.z = z = np.clip(z, lower + inside[0], upper - inside[1])
        change = (z - kink)[kinks]
        even = product[kinks] / (up + down)[kinks]
        both = even + 2 * even**2 / (np.hypot(change, 2 * even) + np.abs(change))
        spans = both + np.maximum(change, 0), both + np.maximum(-change, 0)
        gaps = np.concatenate([(z - lower).take(below), (upper - z).take(above), *spans])
        kinds = (
            variable[: variable.size - kinks.size].astype(np.uint32),
            below.size,
            below.size + above.size,
        )
        self._pairs = pairs.Pairs(
            *kinds, gaps, mu * weight / gaps, weight, *np.empty((2, gaps.size))
        )
        self._changes = np.empty((2, 2, gaps.size))  # for two directions
        self._least_slope = LEAST_SLOPE * self._usual
        self._give = scale.give
        self._measure()

    @property
    def x(self) -> Array:
        return np.concatenate([self.z.clip(*self.problem.term[:2]), self.prices])

    def _measure(self) -> None:
        """Find the forces and gaps that are left, and the largest over its usual size, `error`."""
        problem = self.problem
        scale = self.scale
        f = problem.f(self.z)
        self._net = problem.rows.pull(self.prices)
        self._gap = problem.rows.right - problem.rows.times(self.z)
        self._push, self._stiffness = np.zeros((2, f.size))
        pairs.press(self._pairs, self._push, self._stiffness)
        state = self._net, self._push, self._stiffness
        error = pairs.balance(f, self._tilt, self._open, scale.size, scale.force, *state)
        self.error = max(error, (np.abs(self._gap) / scale.row_size).max(initial=0))

    def decided(self) -> bool:
        return pairs.decided(self._pairs, self._usual)

    def _direction(self, widening: Array, growth: Array) -> "_Direction":
        """The step towards the pairs' targets."""
        pairs.fold(self._pairs, force := -self._net)
        move, rise = self.system.solve(force, self._gap, ACCURACY)
        primal, dual = pairs.unfold(self._pairs, move, widening, growth)
        if (longest := self.problem.longest(self.z, move)) < 1:
            primal = min(primal, longest)
        return _Direction(move, rise, widening, growth, primal, dual)

    def step(self) -> float:
        """Predict with μ = 0, then correct, on one factorisation. Return the step's length."""
        problem = self.problem
        first, second = self._changes
        diagonal, rest = problem.f.slopes(self.z, self._push)
        mobility = self._open / np.maximum(diagonal + self._stiffness, self._least_slope)
        rest = rest if self.error < NEAR or not problem.positive.size else None
        self.system.factor(problem.rows, mobility, self._give, rest)
        self._pairs.target.fill(0.0)
        way = self._direction(*first)
        reached = self._mean(way, way.primal, way.dual)
        # μ waits for the error that f's curvature adds, or the gaps would close on the wrong side.
        mu = min(self.mu, max(self.mu * (reached / self.mu) ** 3, 0.01 * self._bent**2))
        trust = 1.0 if way.length > 0.3 else way.length
        pairs.correct(self._pairs, way.widening, way.growth, mu, trust)
        way = self._direction(*first)
        if way.length < 0.9 and way.growth.size > MANY_PAIRS:
            primal = min(1.0, 2 * way.primal + 0.2)
            dual = min(1.0, 2 * way.dual + 0.2)
            pairs.recentre(self._pairs, way.widening, way.growth, primal, dual, mu)
            way = max(way, self._direction(*second), key=lambda each: each.length)
        primal = pairs.TO_BOUNDARY * way.primal
        dual = pairs.TO_BOUNDARY * way.dual
        self.z = self.z + primal * way.move
        self.prices = self.prices + dual * way.rise
        self.mu = self._mean(way, primal, dual)
        expected = (1 - min(primal, dual)) * self.error
        pairs.advance(self._pairs, way.widening, way.growth, primal, dual)
        self._measure()
        self._bent = max(self.error - expected, 0.0)
        return min(primal, dual)

    def _mean(self, way: _Direction, primal: float, dual: float) -> float:
        """μ after steps of these lengths."""
        total = pairs.reached(self._pairs, way.widening, way.growth, primal, dual)
        return max(total / self._total_weight, 1e-100)
