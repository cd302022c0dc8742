"""The Newton system at an equilibrium, for derivatives of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.market import formulas
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Market
from evosim.market.response import Response
from evosim.vi.problem import Array

Mask = NDArray[np.bool_]
LEAST_SLOPE = 1e-8  # of σ, for an output with none of its own: it balances bias against rounding


class Held(NamedTuple):
    """Which piece an equilibrium lies on."""

    at_floor: Mask
    at_capacity: Mask
    at_kink: Mask
    rising: Mask
    rows: Mask
    caps: Mask

    @classmethod
    def by(cls, market: Market, answer: Equilibrium) -> "Held":
        x, sticky = answer.production, market.per_increase + market.per_decrease > 0
        marks = x == market.floor, x == market.capacity, (x == market.previous) & sticky
        return cls(*marks, x > market.previous, answer.shadow_price > 0, answer.shared_price > 0)


class Linearisation:
    """Keeps the kinks, bounds and priced limits that are `held`, and lets the rest of x move."""

    def __init__(self, industry: Industry, x: Array, held: Held) -> None:
        market, self.industry, self.coupling = industry.market, industry, industry.coupling(x)
        self.rows, self.caps = held.rows, held.caps
        slope = industry.demand(x.sum(axis=0))[1]
        stiffness, joint = industry.power * slope, industry.joint[:, None]
        own = formulas.curvature(market, x, 1e-12 * market.quantity) + ~joint * stiffness
        diagonal = np.maximum(own, LEAST_SLOPE * slope)
        root = ~(held.at_floor | held.at_capacity | held.at_kink) / np.sqrt(diagonal)
        responses = root[..., None] * np.eye(x.shape[1])
        self._meeting = np.zeros((*x.shape, self.rows.shape[1]))  # the cheapest move to meet a row
        if (bound := self.rows.any(axis=1)).any():
            rows = (self.rows[..., None] * market.use * root[:, None])[bound]
            lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
            lengths[lengths == 0] = 1.0
            inverse = np.linalg.pinv(rows / lengths, rtol=1e-12) / lengths.mT
            self._meeting[bound] = root[bound, :, None] * inverse
            responses[bound] -= self._meeting[bound] @ rows
        self.response = Response(industry, responses @ responses.mT, joint * stiffness)

    def change(
        self, force: Array, held: Array, room: Array, cap_room: Array
    ) -> tuple[Array, Array]:
        """Return (Δx, Δλ) for r cases at once, each along the last axis.

        `force` is the change in f and in the rest of each free output's cost, and `held` the move
        of each output that is not free. Binding constraints gain `room`, and caps `cap_room`.
        """
        market, structure = self.industry.market, self.industry.structure
        start = held + self._meeting @ (self.rows[..., None] * (room - market.use @ held))
        # That part is the cheapest in the metric d, so its own slope puts no force on free moves.
        move, rise = self.response.balance(
            self.coupling, structure.shared_use[self.caps], start, force, cap_room[self.caps]
        )
        prices = np.zeros_like(cap_room)
        prices[self.caps] = rise
        return start + move, prices
