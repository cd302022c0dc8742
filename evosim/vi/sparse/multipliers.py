"""The least multipliers that support a solution: what one more unit of each limit is worth.

Multipliers can change only in ways that leave every free variable's margin as it is. Usually there
are none. Where there are, the pinned variables bound them, and `DualFace` finds each least value.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evosim.vi.kinks import SHARE_OF_ROW, kink_tolerance
from evosim.vi.problem import Array
from evosim.vi.sparse.dual_face import DualFace, Entries
from evosim.vi.sparse.problem import Scale, Separable, System

FAR = 1e7  # stands in for an infinite change in a multiplier, over its usual size


class Multipliers:
    """All those of the solution x. Each method's values need not support it together."""

    def __init__(self, problem: Separable, system: System, x: Array) -> None:
        self.problem = problem
        self.system = system
        self.z, self.prices = problem.split(x)

    def least_prices(self, rows: NDArray[np.intp]) -> Array:
        """Each of these rows' least λ, which its slack keeps from going below 0."""
        found = self.prices[rows]
        priced = found > 0
        if not priced.any():
            return found
        asked = priced & self._movable[rows]
        if asked.any():
            place = (np.cumsum(self._movable) - 1)[rows[asked]]
            objectives = Entries(np.arange(place.size), place, self._usual_price[rows[asked]])
            change = self._face.least(objectives, np.zeros(place.size, bool))
            found[asked] = _lowered(found[asked], change)
        return found

    def least_rents(self, variables: NDArray[np.intp]) -> Array:
        """The least that one more unit of each one's upper bound earns."""
        _, upper, kink, up, down = self.problem.term[:, variables]
        z = self.z[variables]
        tolerance = self._tolerance[variables]
        full = z >= upper - tolerance
        if not full.any():
            return np.zeros(z.shape)
        gain = -self._net[variables] - np.where(z < kink - tolerance, -down, up)
        found = np.maximum(gain, 0.0) * full
        if not (found.any() and self._movable.any()):
            return found

        # A rent falls by as much as the multipliers' pull on its variable can rise.
        position = np.full(self.z.size, -1)  # in `found`, of each variable that earns a rent
        position[variables[found > 0]] = np.flatnonzero(found > 0)
        pulls = self._pulls.chosen(position[self._pulls.row] >= 0)
        if not pulls.row.size:
            return found
        objectives = Entries(position[pulls.row], pulls.column, -pulls.values)
        return _lowered(found, self._face.least(objectives, self.problem.fixed[variables]))

    @cached_property
    def _net(self) -> Array:
        """f(z) + Aᵀλ."""
        return self.problem.f(self.z) + self.problem.rows.transposed_times(self.prices)

    @cached_property
    def _scale(self) -> Scale:
        return self.problem.scale(self.z)

    @cached_property
    def _usual_price(self) -> Array:
        """For each row, the price that would move it by its own size."""
        return self._scale.row_size / self._scale.move_per_price

    @cached_property
    def _tolerance(self) -> Array:
        """How far from a kink or a bound each variable still counts as on it."""
        rows = self.problem.rows
        scale = self._scale
        # A limit may be minute on purpose, while a sum or a balance of specks is only rounding.
        terms = np.where(rows.right == 0, scale.row_size, rows.terms(self.z))
        row_scale = np.minimum(rows.shortest_moves(terms), scale.size)
        return kink_tolerance(self.z, row_scale, SHARE_OF_ROW)

    @cached_property
    def _subgradients(self) -> tuple[Array, Array]:
        """The two ends of ∂q(z), which are equal for a free variable."""
        return self.problem.subgradients(self.z, self._tolerance)

    @cached_property
    def _movable(self) -> NDArray[np.bool_]:
        """The rows that the null space of the free columns touches, by inverse iteration."""
        scale = self._scale
        least, most = self._subgradients
        inverse_curvature = (least == most) * scale.size / scale.force
        regularisation = 1e-12 * scale.move_per_price
        self.system.factor(self.problem.rows, inverse_curvature, regularisation, None)
        patternless = 2 + np.sin(np.arange(self.prices.size) * 1e3)
        probe = self._usual_price * patternless
        for _ in range(3):
            probe = self.system.solve(0 * self.z, regularisation * probe, 0.0)[1]
        return np.abs(probe) > 1e-9 * self._usual_price

    @cached_property
    def _pulls(self) -> Entries:
        """How Aᵀλ changes, by variable, as each movable row's price rises by its usual size."""
        variable, place, values = self.problem.rows.entries(self._movable)
        return Entries(variable, place, values * self._usual_price[self._movable][place])

    @cached_property
    def _face(self) -> DualFace:
        least, most = self._subgradients
        usual = self._usual_price[self._movable]
        low = np.minimum(-most - self._net, 0)
        high = np.maximum(-least - self._net, 0)
        free = least == most
        low[free] = 0.0
        high[free] = 0.0
        far = FAR * max(1.0, np.abs(self.prices[self._movable] / usual).max())
        pulls = self._pulls.chosen(~self.problem.fixed[self._pulls.row])  # a fixed one bears any
        return DualFace(pulls, low, high, usual.size, far)


def _lowered(value: Array, change: Array) -> Array:
    """Their sum, or 0 where that is negative or only rounding."""
    return np.where(value + change > 1e-11 * value, value + np.minimum(change, 0), 0.0)
