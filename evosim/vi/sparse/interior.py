"""Mehrotra's interior steps, for the many variables that have no slope of their own.

Each finite bound is a complementary pair: a slack, and its dual. A kink splits its variable into a
rise and a fall, which are slacks too. The steps keep every slack times its dual near μ·weight while
μ falls. Eliminating the pairs leaves one slope a variable, so the system to solve is the Newton
step's. These steps are no part of the paper.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array
from evosim.vi.sparse import pairs
from evosim.vi.sparse.problem import LOWER, UPPER, Scale, Separable, System

LEAST_SLOPE = 1e-10  # of force/size; any more would keep nearly equal costs from being told apart
ACCURACY = 1e-2  # of the linear solves
MANY_PAIRS = 1000  # from here on, a third solve is cheaper than the steps that it saves
NEAR = 0.03  # the error below which the Jacobian's coupling helps; farther out it misleads
FAR = 0.1  # the error above which a fall in μ alone may count as progress
SHORT_STEP = 0.02


class Patience(NamedTuple):
    """When a path counts as jammed."""

    steps: int  # so many in a row without progress
    progress: float  # is to bring the distance below this share of its record
    mu_progress: float = 0.0  # or, while the error is `FAR`, μ below this share of its own
    short_steps: float = math.inf  # so many in a row of at most a `SHORT_STEP`


class _Direction(NamedTuple):
    """The steps of z, λ, the slacks and their duals, and how far each side can follow them."""

    z: Array
    prices: Array
    slacks: Array
    duals: Array
    primal_length: float
    dual_length: float

    @property
    def length(self) -> float:
        return min(self.primal_length, self.dual_length)


class Interior:
    """A point on the path. `error` is how far its forces and rows are from balance."""

    def __init__(
        self, problem: Separable, system: System, scale: Scale, x: Array, mu: float
    ) -> None:
        """Start at the point nearest to x at which all pairs have this μ."""
        self.problem = problem
        self.system = system
        self.scale = scale
        self.mu = mu
        self._can_move = ~problem.fixed
        self._usual_slope = scale.force / scale.size
        self._least_slope = LEAST_SLOPE * self._usual_slope
        self._regularisation = scale.regularisation
        _, upper, kink, up, down = problem.term
        self._slope_of_q = np.where(kink < upper, up, -down)  # a kink's pairs supply the rest
        self._curvature_error = 0.0  # what the last step added to `error` by f's not being straight

        # Weights in proportion to the money at stake settle all pairs together, but jam the steps.
        weight = np.sqrt(scale.size * scale.force)
        weight *= np.exp(np.log(weight).mean())
        z, self.prices = problem.split(x)
        self.z = self._moved_inside(z, mu * weight)
        self._pairs = self._centred_pairs(weight)
        self._total_weight = self._pairs.weight.sum() or 1.0
        self._room_for_steps = np.empty((2, 2, self._pairs.slacks.size))  # of two directions
        self._measure()

    @property
    def x(self) -> Array:
        z = self.z.clip(self.problem.term[LOWER], self.problem.term[UPPER])
        return np.concatenate([z, self.prices])

    @property
    def distance(self) -> float:
        """From the end of the path, where both μ and the error are 0."""
        return self.error + self.mu

    def is_decided(self) -> bool:
        """Whether every pair shows which of its two sides is going to 0."""
        return pairs.are_decided(self._pairs, self._usual_slope)

    def follow(self, patience: Patience) -> Iterator[bool]:
        """Take one step at a time, and say after each whether the path has jammed, and so ends."""
        record = math.inf
        mu_at_record = self.mu
        waited = 0
        short_steps = 0
        is_jammed = False
        while math.isfinite(self.error) and not is_jammed:
            length = self._step()
            short_steps = 0 if length > SHORT_STEP else short_steps + 1
            is_nearer = self.distance < patience.progress * record
            mu_fell = self.error > FAR and self.mu < patience.mu_progress * mu_at_record
            if is_nearer or mu_fell:
                record = self.distance
                mu_at_record = self.mu
                waited = 0
            else:
                waited += 1
            is_jammed = waited >= patience.steps or short_steps >= patience.short_steps
            yield is_jammed

    def _moved_inside(self, z: Array, product: Array) -> Array:
        """z, so far from each bound that the slack times the force towards it is `product`."""
        problem = self.problem
        lower, upper, kink, up, down = problem.term
        net = (
            problem.f(z)
            + problem.rows.transposed_times(self.prices)
            + np.where(z < kink, -down, up)
        )
        least_force = np.sqrt(product * self._usual_slope)
        room = np.minimum(0.3 * (upper - lower), self.scale.size)
        above_lower = np.minimum(product / np.maximum(net, least_force), room)
        below_upper = np.minimum(product / np.maximum(-net, least_force), room)
        return np.clip(z, lower + above_lower, upper - below_upper)

    def _centred_pairs(self, weight_by_variable: Array) -> pairs.Pairs:
        """The pairs at z, each with slack·dual = μ·weight."""
        z = self.z
        lower, upper, kink, up, down = self.problem.term
        with_lower = self._movable_among(lower > -np.inf)
        with_upper = self._movable_among(upper < np.inf)
        kinked = self._movable_among((lower < kink) & (kink < upper) & (up + down > 0))

        # rise - fall = z - kink, and their duals add up to the jump in q's slope. That leaves a
        # quadratic for the part that the rise and the fall have in common.
        change = (z - kink)[kinked]
        unit = self.mu * weight_by_variable[kinked] / (up + down)[kinked]
        common = unit + 2 * unit**2 / (np.hypot(change, 2 * unit) + np.abs(change))
        rise = common + np.maximum(change, 0)
        fall = common + np.maximum(-change, 0)

        slacks = np.concatenate([(z - lower)[with_lower], (upper - z)[with_upper], rise, fall])
        variable = np.concatenate([with_lower, with_upper, kinked])
        weight = weight_by_variable.take(np.concatenate([variable, kinked]))
        return pairs.Pairs(
            variable=variable.astype(np.uint32),
            lowers=with_lower.size,
            bounds=with_lower.size + with_upper.size,
            slacks=slacks,
            duals=self.mu * weight / slacks,
            weight=weight,
            target=np.empty(slacks.size),
            scratch=np.empty(slacks.size),
        )

    def _movable_among(self, marked: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.flatnonzero(marked & self._can_move)

    def _measure(self) -> None:
        """Find the forces and gaps that are left, and the largest over its usual size, `error`."""
        problem = self.problem
        scale = self.scale
        f = problem.f(self.z)
        self._net = problem.rows.transposed_times(self.prices)
        self._gap = problem.rows.right - problem.rows.times(self.z)
        self._imbalance = np.zeros(f.size)
        self._barrier_slope = np.zeros(f.size)
        pairs.add_duals_and_slopes(self._pairs, self._imbalance, self._barrier_slope)
        dual_error = pairs.dual_error(
            f,
            self._slope_of_q,
            self._can_move,
            scale.size,
            scale.force,
            self._net,
            self._imbalance,
            self._barrier_slope,
        )
        primal_error = (np.abs(self._gap) / scale.row_size).max(initial=0)
        self.error = max(dual_error, primal_error)

    def _step(self) -> float:
        """Predict, correct and perhaps recentre, on one factorisation. Return the step's length."""
        self._factor()
        predicted = self._predictor()
        mu = self._mu_to_aim_at(predicted)
        direction = self._corrector(predicted, mu)
        if direction.length < 0.9 and direction.duals.size > MANY_PAIRS:
            direction = self._recentred(direction, mu)
        return self._advance(direction)

    def _factor(self) -> None:
        problem = self.problem
        diagonal, coupling = problem.f.slopes(self.z, self._imbalance)
        slope = np.maximum(diagonal + self._barrier_slope, self._least_slope)
        if problem.positive.size and not self.error < NEAR:
            coupling = None
        self.system.factor(problem.rows, self._can_move / slope, self._regularisation, coupling)

    def _predictor(self) -> _Direction:
        """The affine-scaling direction, which aims at μ = 0."""
        self._pairs.target.fill(0.0)
        return self._direction(self._room_for_steps[0])

    def _mu_to_aim_at(self, predicted: _Direction) -> float:
        reached = self._mu_after(predicted, predicted.primal_length, predicted.dual_length)
        by_mehrotra = self.mu * (reached / self.mu) ** 3
        # μ waits for the error that f's curvature adds, or slacks would close on the wrong side.
        return min(self.mu, max(by_mehrotra, 0.01 * self._curvature_error**2))

    def _corrector(self, predicted: _Direction, mu: float) -> _Direction:
        """Mehrotra's direction. It overwrites the predicted one."""
        trust = 1.0 if predicted.length > 0.3 else predicted.length
        pairs.correct(self._pairs, predicted.slacks, predicted.duals, mu, trust)
        return self._direction(self._room_for_steps[0])

    def _recentred(self, direction: _Direction, mu: float) -> _Direction:
        """Gondzio's direction, if it can be followed farther than this one."""
        primal = min(1.0, 2 * direction.primal_length + 0.2)
        dual = min(1.0, 2 * direction.dual_length + 0.2)
        pairs.recentre(self._pairs, direction.slacks, direction.duals, primal, dual, mu)
        recentred = self._direction(self._room_for_steps[1])
        return recentred if recentred.length > direction.length else direction

    def _direction(self, room: Array) -> _Direction:
        """The step towards the pairs' targets. Those of the slacks and duals go into `room`."""
        slack_step, dual_step = room
        force = -self._net
        pairs.eliminate(self._pairs, force)
        move, price_step = self.system.solve(force, self._gap, ACCURACY)
        primal, dual = pairs.back_substitute(self._pairs, move, slack_step, dual_step)
        within_domain = self.problem.longest(self.z, move)
        if within_domain < 1:
            primal = min(primal, within_domain)
        return _Direction(move, price_step, slack_step, dual_step, primal, dual)

    def _advance(self, direction: _Direction) -> float:
        primal = pairs.TO_BOUNDARY * direction.primal_length
        dual = pairs.TO_BOUNDARY * direction.dual_length
        length = min(primal, dual)
        error_if_straight = (1 - length) * self.error
        self.z = self.z + primal * direction.z
        self.prices = self.prices + dual * direction.prices
        self.mu = self._mu_after(direction, primal, dual)
        pairs.advance(self._pairs, direction.slacks, direction.duals, primal, dual)
        self._measure()
        self._curvature_error = max(self.error - error_if_straight, 0.0)
        return length

    def _mu_after(self, direction: _Direction, primal: float, dual: float) -> float:
        """μ after steps of these lengths."""
        total = pairs.complementarity(self._pairs, direction.slacks, direction.duals, primal, dual)
        return max(total / self._total_weight, 1e-100)
