"""What the sparse solver needs to know about its inequality, and about its linear algebra."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array
from evosim.vi.sparse.rows import Rows

KEPT_SHARE = 0.2  # of a variable that must stay positive, in one step
LOWER, UPPER, KINK, UP, DOWN = range(5)


class Field(Protocol):
    """The smooth part f."""

    def __call__(self, z: Array) -> Array:
        """f(z), which is not finite outside its domain."""

    def slopes(self, z: Array, imbalance: Array) -> tuple[Array, Any]:
        """∇f, as its diagonal and its coupling, which is None or in the form the `System` takes.

        Each entry of f must rise by its `imbalance`. So a curve that is far from straight may give
        its secant to the point where it has risen that much.
        """

    def scales(self, z: Array) -> tuple[Array, Array]:
        """Each variable's usual size, and that of the forces on it, near z. Both are positive.

        The iteration is the same in any units, provided that these follow them.
        """


class System(Protocol):
    """The linear system of a Newton or an interior step:

        Δz = inverse_slope·(force - coupling·Δz - AᵀΔλ)
        AΔz - regularisation·Δλ = gap

    A pinned variable has an inverse slope of 0. The regularisation keeps dependent rows solvable.
    """

    def factor(
        self, rows: Rows, inverse_slope: Array, regularisation: Array, coupling: Any
    ) -> None: ...

    def solve(
        self, force: Array, gap: Array, accuracy: float, pinned_move: Array | None = None
    ) -> tuple[Array, Array]:
        """(Δz, Δλ), not finite if singular. Pinned variables change by `pinned_move`, or by 0."""


class Scale(NamedTuple):
    """The usual magnitudes near some point. Every threshold is relative to these."""

    size: Array  # of each variable
    force: Array  # on each variable
    row_size: Array  # of each row's terms
    move_per_price: Array  # of each row, if every variable moves by its size/force

    @property
    def regularisation(self) -> Array:
        return 1e-10 * self.move_per_price


@dataclass(frozen=True)
class Separable:
    """`term` is q, with the rows LOWER, UPPER, KINK, UP and DOWN and a column for each variable.

    Between its bounds, q rises by UP for each unit above the kink and by DOWN for each below.
    f is defined only where the variables listed as `positive` are above 0.
    """

    f: Field
    rows: Rows
    term: Array
    positive: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))

    @cached_property
    def fixed(self) -> NDArray[np.bool_]:
        return self.term[LOWER] == self.term[UPPER]

    def split(self, x: Array) -> tuple[Array, Array]:
        """The driver's one vector, as z and λ."""
        return x[: self.term.shape[1]], x[self.term.shape[1] :]

    def scale(self, z: Array) -> Scale:
        size, force = self.f.scales(z)
        size = np.where(self.fixed, size, np.minimum(size, self.term[UPPER] - self.term[LOWER]))
        row_size = self.rows.terms(size) + np.abs(self.rows.right)
        move_per_price = self.rows.normal_diagonal(size / force)
        # An empty row has no scale of its own.
        row_size = np.where(row_size > 0, row_size, 1)
        move_per_price = np.where(move_per_price > 0, move_per_price, 1)
        return Scale(size, force, row_size, move_per_price)

    def longest(self, z: Array, move: Array) -> float:
        """How much of a move keeps f defined, so that it needs no smoothing near 0."""
        if not self.positive.size:
            return 1.0
        shrink = -(move[self.positive] / z[self.positive]).min(initial=0.0)
        return 1.0 if shrink <= 1 - KEPT_SHARE else (1 - KEPT_SHARE) / shrink

    def subgradients(self, z: Array, near: Array | float = 0.0) -> tuple[Array, Array]:
        """The ends of ∂q(z), where z counts as on a kink or a bound that is this `near`."""
        lower, upper, kink, up, down = self.term
        slope_below = np.where(z > kink + near, up, -down)
        slope_above = np.where(z < kink - near, -down, up)
        least = np.where(z <= lower + near, -np.inf, slope_below)
        most = np.where(z >= upper - near, np.inf, slope_above)
        return least, most
