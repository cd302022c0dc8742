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

_NO_SLOPES = np.empty(0)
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
        self.problem, self.system, self.scale, self.mu = problem, system, scale, mu
        (lower, upper, kink, up, down), (z, self.prices) = problem.term, problem.split(x)
        self._open, self._usual = ~problem.fixed, scale.force / scale.size
        self._tilt, self._bent = np.where(kink < upper, up, -down), 0.0
        kinked = (lower < kink) & (kink < upper) & (up + down > 0)
        below, above, kinks = (
            np.flatnonzero(has & self._open).astype(np.int32)
            for has in (lower > -np.inf, upper < np.inf, kinked)
        )
        self._pairs = np.concatenate([below, above, kinks, kinks]), below.size, kinks.size
        # Weights in proportion to the money at stake settle all pairs together, but jam the steps.
        money = np.sqrt(scale.size * scale.force)
        money *= np.exp(np.log(money).mean())
        self._weight = money[self._pairs[0]]
        self._total_weight = self._weight.sum() or 1.0

        net = problem.f(z) + problem.rows.pull(self.prices) + np.where(z < kink, -down, up)
        product, room = mu * money, np.minimum(0.3 * (upper - lower), scale.size)
        balanced = np.sqrt(product * self._usual)
        inside = [np.minimum(product / np.maximum(way * net, balanced), room) for way in (1, -1)]
        self.z = z = np.clip(z, lower + inside[0], upper - inside[1])
        change, even = (z - kink)[kinks], product[kinks] / (up + down)[kinks]
        both = even + 2 * even**2 / (np.hypot(change, 2 * even) + np.abs(change))
        spans = both + np.maximum(change, 0), both + np.maximum(-change, 0)
        self._gaps = np.concatenate([(z - lower)[below], (upper - z)[above], *spans])
        self._duals = mu * self._weight / self._gaps
        self._measure()

    @property
    def x(self) -> Array:
        return np.concatenate([self.z.clip(*self.problem.term[:2]), self.prices])

    def _measure(self) -> None:
        """Find the forces and gaps that are left, and the largest over its usual size, `error`."""
        problem, scale = self.problem, self.scale
        f, self._net = problem.f(self.z), problem.rows.pull(self.prices)
        self._gap = problem.rows.right - problem.rows.times(self.z)
        self._push, self._stiffness = np.zeros((2, f.size))
        pairs.fold(
            *self._pairs,
            self._gaps,
            self._duals,
            self._gaps * self._duals,
            self._push,
            self._stiffness,
        )
        state = self._net, self._push, self._stiffness
        error = pairs.balance(f, self._tilt, self._open, scale.size, scale.force, *state)
        self.error = max(error, (np.abs(self._gap) / scale.row_size).max(initial=0))

    def decided(self) -> bool:
        """Whether every pair shows which of its two sides is going to 0."""
        ratio = self._gaps / self._duals * self._usual[self._pairs[0]]
        return not np.any((ratio > 0.1) & (ratio < 10))

    def _direction(self, target: Array) -> "_Direction":
        """The step towards pairs whose products are `target`."""
        force = -self._net
        pairs.fold(*self._pairs, self._gaps, self._duals, target, force, _NO_SLOPES)
        move, rise = self.system.solve(force, self._gap, ACCURACY)
        changes = np.empty((2, target.size))
        primal, dual = pairs.unfold(*self._pairs, self._gaps, self._duals, target, move, *changes)
        if (longest := self.problem.longest(self.z, move)) < 1:
            primal = min(primal, longest)
        return _Direction(move, rise, changes[0], changes[1], primal, dual)

    def step(self) -> float:
        """Predict with μ = 0, then correct, on one factorisation. Return the step's length."""
        problem, gaps, duals = self.problem, self._gaps, self._duals
        diagonal, rest = problem.f.slopes(self.z, self._push)
        mobility = self._open / np.maximum(diagonal + self._stiffness, LEAST_SLOPE * self._usual)
        rest = rest if self.error < NEAR or not problem.positive.size else None
        self.system.factor(problem.rows, mobility, self.scale.give, rest)
        way = self._direction(np.zeros_like(gaps))
        reached = self._mean(gaps + way.primal * way.widening, duals + way.dual * way.growth)
        # μ waits for the error that f's curvature adds, or the gaps would close on the wrong side.
        mu = min(self.mu, max(self.mu * (reached / self.mu) ** 3, 0.01 * self._bent**2))
        trust = 1.0 if way.length > 0.3 else way.length
        way = self._direction(target := mu * self._weight - trust * way.widening * way.growth)
        if way.length < 0.9 and gaps.size > MANY_PAIRS:
            primal, dual = min(1.0, 2 * way.primal + 0.2), min(1.0, 2 * way.dual + 0.2)
            pairs.recentre(
                gaps, duals, way.widening, way.growth, primal, dual, mu, self._weight, target
            )
            way = max(way, self._direction(target), key=lambda each: each.length)
        primal, dual = pairs.TO_BOUNDARY * way.primal, pairs.TO_BOUNDARY * way.dual
        self.z, self.prices = self.z + primal * way.move, self.prices + dual * way.rise
        gaps += primal * way.widening
        duals += dual * way.growth
        self.mu, expected = self._mean(gaps, duals), (1 - min(primal, dual)) * self.error
        self._measure()
        self._bent = max(self.error - expected, 0.0)
        return min(primal, dual)

    def _mean(self, gaps: Array, duals: Array) -> float:
        return max(float(gaps @ duals) / self._total_weight, 1e-100)
