"""The least multipliers that support a solution: what one more unit of each limit is worth.

Multipliers can move only in ways that no free variable feels. Usually there are none. Where there
are, the pinned variables bound them, and `Leeway` finds each least value.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import TOUCHING, UNFELT, Array
from evosim.vi.sparse.leeway import Entries, Leeway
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
        if (priced := found > 0).any() and (asked := priced & self._movable[rows]).any():
            place = (np.cumsum(self._movable) - 1)[rows[asked]]
            aims = Entries(np.arange(place.size), place, self._usual[rows[asked]])
            found[asked] = _rounded(found[asked], self._leeway.least(aims, ~asked[asked]))
        return found

    def least_rents(self, variables: NDArray[np.intp]) -> Array:
        """The least that one more unit of each one's upper bound earns."""
        _, upper, kink, up, down = self.problem.term[:, variables]
        z = self.z[variables]
        near = self._near[variables]
        if not (full := z >= upper - near).any():
            return np.zeros(z.shape)
        gain = -self._net[variables] - np.where(z < kink - near, -down, up)
        found = np.maximum(gain, 0.0) * full
        if found.any() and self._movable.any():
            variable, place, values = self._pulls
            which = np.full(self.z.size, -1)
            which[variables[found > 0]] = np.flatnonzero(found > 0)
            if (asked := which[variable] >= 0).any():
                aims = Entries(which[variable[asked]], place[asked], -values[asked])
                found = _rounded(found, self._leeway.least(aims, self.problem.fixed[variables]))
        return found

    @cached_property
    def _net(self) -> Array:
        return self.problem.f(self.z) + self.problem.rows.pull(self.prices)

    @cached_property
    def _scale(self) -> Scale:
        return self.problem.scale(self.z)

    @cached_property
    def _near(self) -> Array:
        """How far from a kink or a bound each variable still counts as on it."""
        rows = self.problem.rows
        scale = self._scale
        # A limit may be minute on purpose, while a sum or a balance of specks is only rounding.
        terms = np.where(rows.right == 0, scale.row_size, rows.terms(self.z))
        unfelt = UNFELT * np.minimum(rows.shortest_moves(terms), scale.size)
        return np.maximum(TOUCHING * np.abs(self.z), unfelt)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """Of ∂q."""
        return self.problem.subgradients(self.z, self._near)

    @cached_property
    def _movable(self) -> NDArray[np.bool_]:
        """The rows that the null space of the free columns touches, by inverse iteration."""
        scale = self._scale
        least, most = self._ends
        self._usual = scale.row_size / scale.reach
        mobility = (least == most) * scale.size / scale.force
        give = 1e-12 * scale.reach
        self.system.factor(self.problem.rows, mobility, give, None)
        probe = self._usual * (2 + np.sin(np.arange(self.prices.size) * 1e3))  # has no pattern
        for _ in range(3):
            probe = self.system.solve(0 * self.z, give * probe, 0.0)[1]
        return np.abs(probe) > 1e-9 * self._usual

    @cached_property
    def _pulls(self) -> Entries:
        """On each variable, of a change in each movable row's price by its usual size."""
        variable, place, values = self.problem.rows.entries(self._movable)
        return Entries(variable, place, values * self._usual[self._movable][place])

    @cached_property
    def _leeway(self) -> Leeway:
        least, most = self._ends
        usual = self._usual[self._movable]
        low = np.minimum(-most - self._net, 0)
        high = np.maximum(-least - self._net, 0)
        low[least == most] = high[least == most] = 0.0
        far = FAR * max(1.0, np.abs(self.prices[self._movable] / usual).max())
        felt = ~self.problem.fixed[self._pulls.row]
        return Leeway(Entries._make(each[felt] for each in self._pulls), low, high, usual.size, far)


def _rounded(value: Array, change: Array) -> Array:
    """Their sum, or 0 where that is negative or only rounding."""
    return np.where(value + change > 1e-11 * value, value + np.minimum(change, 0), 0.0)
