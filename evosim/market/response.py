"""The Newton system with owners and caps: still small, and linear in the number of firms.

    ∇f·Δx = d∘Δx + Θ∘ΔT + c∘Δt

ΔT sums Δx over an owner's firms, and Δt over all. Firm i meets a force g with Pᵢg, as in `newton`.
Each owner of several firms adds an m × m system of its own, and each binding cap adds a row and a
column to the market's. Arrays of forces and moves are (n, m, r), for r cases at once.
"""

import numpy as np

from evosim.market.industry import Industry
from evosim.vi.problem import Array


class Response:
    """How outputs answer forces while their kinks, bounds and binding constraints hold."""

    def __init__(self, industry: Industry, firms: Array, stiffness: Array) -> None:
        """`firms` holds each Pᵢ. `stiffness` is Θ, and 0 for a firm whose d includes it."""
        self.owners, self.firms, self.stiffness = industry.owners, firms, stiffness[..., None]
        self.mobility = np.einsum("ijj->ij", firms)
        if self.owners.any_shared:
            self._own_stiffness = self.stiffness[self.owners.order[self.owners.starts]]
            self._systems = self._own_stiffness * self.owners.sums(firms) + np.eye(firms.shape[1])

    def to(self, forces: Array) -> tuple[Array, Array]:
        """Return the moves, and the part Θ∘ΔT of the forces that owners hold back."""
        moves = self.firms @ forces
        if not self.owners.any_shared:
            return moves, np.zeros_like(moves)
        held = np.linalg.solve(self._systems, self._own_stiffness * self.owners.sums(moves))
        held = held[self.owners.group]
        return self.firms @ (forces - held), held

    def balance(
        self, coupling: Array, use: Array, start: Array, force: Array, room: Array
    ) -> tuple[Array, Array]:
        """Find the free move v, on top of the move `start`, and the caps' price changes Δλ.

        With Δx = start + v, they leave no net force + d∘v + Θ∘ΔT + c∘Δt + UᵀΔλ on free outputs,
        and U·Δx = `room`. `use` is U, for the binding caps alone.
        """
        size, caps, coupling = coupling.shape[1], len(use), coupling[..., None]
        force = force + self.stiffness * self.owners.totals(start) + coupling * start.sum(axis=0)
        columns = coupling * np.eye(size), np.moveaxis(use, 0, -1), force
        moves = self.to(np.concatenate(columns, axis=-1))[0]
        totals = moves.sum(axis=0)
        feedback = np.linalg.solve(np.eye(size) + totals[:, :size], totals[:, size:])
        moves = moves[..., size:] - moves[..., :size] @ feedback
        if not caps:
            return -moves, room
        used = np.tensordot(use, moves, 2)
        excess = np.tensordot(use, start, 2) - used[:, caps:] - room
        # Caps may repeat each other, or cover no free output.
        reach = np.sqrt(np.tensordot(use**2, np.abs(self.mobility), 2))[:, None]
        scale = np.divide(1, reach, np.zeros_like(reach), where=reach > 0)
        left, values, right = np.linalg.svd(scale * used[:, :caps] * scale.T)
        inverse = np.divide(1, values, np.zeros(caps), where=values > 1e-13)
        prices = scale * ((right.T * inverse) @ left.T @ (scale * excess))
        return -moves[..., caps:] - moves[..., :caps] @ prices, prices
