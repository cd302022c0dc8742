"""The slope of an equilibrium as its period's data move along a line.

The Newton system gives the slope once it is known which kinks, bounds and limits go on holding. At
an edge that depends on the direction, so it is read from a solve a very short way along.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market.industry import Industry
from evosim.market.linearisation import Held, Linearisation
from evosim.market.model import Equilibrium, Market
from evosim.market.solver import PeriodSolver
from evosim.vi.problem import Array

NUDGES = (1e-6, 3e-8)  # relative to prices and outputs; the second, if the first passes a kink
TOLERANCE = 1e-12


class Slopes(NamedTuple):
    production: Array
    price: Array
    shared_price: Array


class Path:
    """`at(h)` is the period with a parameter raised by h, and `span` suits a central difference."""

    def __init__(self, at: Callable[[float], Industry], span: float, answer: Equilibrium) -> None:
        self.at, self.answer, self.here, x = at, answer, at(0.0), answer.production
        low, high, market = at(-span), at(span), self.here.market

        def rate(before: Array, after: Array) -> Array:
            with np.errstate(invalid="ignore"):  # an infinite value stays as it is
                return np.where(before == after, 0.0, (after - before) / (2 * span))

        self.rates = Market._make(map(rate, low.market, high.market))
        self.cap_use = rate(low.structure.shared_use, high.structure.shared_use)
        cap_limit = rate(low.structure.shared_limit, high.structure.shared_limit)
        self.force = rate(low.marginal_loss(x), high.marginal_loss(x))
        self.price = rate(low.demand(x.sum(axis=0))[0], high.demand(x.sum(axis=0))[0])
        self.room = self.rates.limit - np.einsum("ipm,im->ip", self.rates.use, x)
        self.cap_room = cap_limit - np.tensordot(self.cap_use, x, 2)

        self.unit = np.abs(x).sum(axis=0) + 1e-3 * self.here.structure.linear * market.quantity
        self.unit /= len(x)
        rows = np.abs(market.use) @ self.unit
        caps = np.abs(self.here.structure.shared_use).sum(axis=1) @ self.unit
        forces = self._force(answer), self.rates.per_increase, self.rates.per_decrease
        marks = self.rates.floor, self.rates.capacity, self.rates.previous
        changes = [
            np.abs(forces) / self.here.yardstick(answer.price),
            np.abs(marks) / self.unit,
            np.abs(self.room[rows > 0]) / rows[rows > 0],
            np.abs(self.cap_room[caps > 0]) / caps[caps > 0],
        ]
        # The largest relative change for each unit of the parameter.
        self.speed = max(1e-5 / span, *(each.max(initial=0) for each in changes))

    def _force(self, answer: Equilibrium) -> Array:
        charges = np.tensordot(answer.shared_price, self.cap_use, 1)
        return self.force + charges + np.einsum("ip,ipm->im", answer.shadow_price, self.rates.use)

    def slopes(
        self, side: int, solver: PeriodSolver, allowed: Callable[[float], bool]
    ) -> Slopes | None:
        """On the side above (1) or below (-1). None where the equilibrium ends or jumps."""
        x, options = self.answer.production, replace(solver.options, tolerance=TOLERANCE)
        for step in (side * nudge / self.speed for nudge in NUDGES):
            if not allowed(step):
                continue
            nudged = self.at(step)
            try:
                start = solver.simultaneous(self.here, x, self.answer, options).production
                moved = solver.simultaneous(nudged, start, self.answer, options)
            except EquilibriumError:
                continue
            found = self._on(nudged, moved)
            seen = (moved.production - start) / step
            scale = self.speed + np.abs(found.production / self.unit).max()
            if np.all(np.abs(seen - found.production) <= 1e-2 * scale * self.unit):
                return found._replace(shared_price=self._unless_jumped(found, moved, step))
        return None

    def _unless_jumped(self, found: Slopes, moved: Equilibrium, step: float) -> Array:
        """A cap's price can jump while the outputs do not."""
        use = np.abs(self.here.structure.shared_use) / self.here.yardstick(self.answer.price)
        missed = moved.shared_price - self.answer.shared_price - step * found.shared_price
        return np.where(np.abs(missed) * use.max(axis=(1, 2)) > 1e-7, np.nan, found.shared_price)

    def _on(self, nudged: Industry, moved: Equilibrium) -> Slopes:
        held, rates, x = Held.by(nudged.market, moved), self.rates, self.answer.production
        before = Held.by(self.here.market, self.answer)
        same = np.array_equal(held.rows, before.rows) and np.array_equal(held.caps, before.caps)
        force = self._force(self.answer if same else moved)
        force += np.where(held.rising, rates.per_increase, -rates.per_decrease)
        marks = [held.at_capacity, held.at_floor, held.at_kink]
        carried = np.select(marks, [rates.capacity, rates.floor, rates.previous])
        system = Linearisation(replace(self.here, owners=nudged.owners), x, held)
        cases = (each[..., None] for each in (force, carried, self.room, self.cap_room))
        move, rise = (each[..., 0] for each in system.change(*cases))
        fall = self.here.demand(x.sum(axis=0))[1] * move.sum(axis=0)
        return Slopes(move, self.price - fall, rise)
