"""The approximation step when firms are tied together by owners, caps or price taking.

A price taker with a constant marginal cost has no slope of its own, and only the market's holds it.
So the metric gains the terms that the firms share: u minimises

    f·u + ½u·Gu + ½ Σ Θ·T(u)² + ½ Σ σ·t(u)² + q(x + u)      with U(x + u) ≤ the caps' limits

Given the `fall` in prices σ·t(u) and the caps' prices λ, that comes apart by owner. Newton's method
finds those m + k numbers, on the concave dual.
"""

from dataclasses import dataclass

import numpy as np

from evosim.market.compiled.chunks import Chunks
from evosim.market.compiled.line_search import ascend
from evosim.market.compiled.workspace import PRICE, allocate
from evosim.market.industry import Industry
from evosim.market.owner_prox import NOISE, Joint, approximate_owners
from evosim.market.response import Response
from evosim.vi.problem import Array

MOST_STEPS = 40


@dataclass(slots=True)
class Proximal:
    """At `point`, f + `force` + Uᵀλ + ∂q holds 0. `unmet` is the energy of the dual's gap."""

    point: Array
    multipliers: Array
    shared_price: Array
    shared_force: Array  # the owner's restraint and the fall in price
    force: Array
    response: Response
    unmet: float


class ProxFailure(ArithmeticError):
    """Some firm's own prox has no answer."""


class CoupledProx:
    """Holds one run's buffers; `begin` points it at a period."""

    def __init__(self, shape: tuple[int, int, int], threads: int) -> None:
        firms, constraints, commodities = shape
        self.chunks = Chunks(firms, commodities, threads)
        count = len(self.chunks.spans)
        self.work = allocate(firms, commodities, constraints, count)
        self.work.demand[PRICE] = 1.0  # scales a residual that is not used here
        self._scratch = np.empty((count, commodities + 4, commodities)), np.empty((count, 16))

    def begin(self, industry: Industry) -> None:
        self.industry, owners, structure = industry, industry.owners, industry.structure
        self._sizes = np.zeros_like(owners.order)
        self._sizes[owners.starts] = owners.sizes
        self._caps = np.isfinite(structure.shared_limit)
        self._use, self._limit = (
            v[self._caps] for v in (structure.shared_use, structure.shared_limit)
        )
        firms, size = industry.kept.shape
        everyone = np.broadcast_to(np.eye(size), (firms, size, size))
        # The force that a unit of each dual variable puts on each output.
        self._columns = np.concatenate([everyone, np.moveaxis(self._use, 0, -1)], axis=-1)
        self._rows = self._columns.reshape(firms * size, -1).T

    def __call__(
        self,
        x: Array,
        f: Array,
        metric: Array,
        stiffness: Array,
        sigma: Array,
        yardstick: Array,
        multipliers: Array,
        shared_price: Array,
    ) -> Proximal:
        size, rows = x.shape[1], self._rows
        joint = Joint(
            self.industry.owners.order,
            self._sizes,
            x,
            np.empty_like(x),
            metric,
            stiffness,
            np.zeros_like(x),
            np.empty_like(x),
            multipliers.copy(),
            np.empty_like(x),
            np.empty((*x.shape, size)),
            *self._scratch,
        )
        dual = np.concatenate([np.zeros(size), shared_price[self._caps]])
        give = np.concatenate([1 / sigma, np.zeros(len(self._use))])
        offset = np.concatenate([np.zeros(size), rows[size:] @ x.ravel() - self._limit])
        is_cap, spread = give == 0, np.abs(rows)
        usual = (spread @ np.tile(yardstick, len(x))) / np.maximum((rows**2).sum(axis=1), 1e-300)

        def gradient() -> Array:
            np.add(f, (dual @ rows).reshape(x.shape), out=joint.force)
            if any(self.chunks.run(approximate_owners, self.industry.market, self.work, joint)):
                raise ProxFailure
            return rows @ (joint.point - x).ravel() + offset - give * dual

        def along(length: float) -> Array:
            dual[:] = start + length * step
            joint.restraint[:] = restraint - length * relief
            return gradient()

        gap = gradient()
        for remaining in range(MOST_STEPS, -1, -1):
            response = Response(self.industry, joint.responses, stiffness)
            move, shared = joint.point - x, joint.restraint + dual[:size]
            noise = NOISE * (np.abs(f) + np.abs(joint.force)) * response.mobility
            noise = spread @ (noise + 1e-14 * (np.abs(x) + np.abs(joint.point))).ravel()
            gap[is_cap & (dual == 0) & (gap < 0)] = 0.0
            if np.all(np.abs(gap) <= noise):
                unmet = 0.0
                break
            moves, held = response.to(self._columns)
            hessian = rows @ moves.reshape(x.size, -1)
            # Where no free output feels a cap, try a price that doubles its cost.
            damping = 1e-12 * hessian.diagonal() + np.abs(gap) / (usual + np.abs(dual) + 1e-300)
            step = _ascent(hessian + np.diag(give + is_cap * damping), gap, dual, is_cap)
            unmet = float(gap @ step + sigma @ gap[:size] ** 2)
            near = np.all(np.abs(gap) <= noise + 1e-2 * (spread @ np.abs(move).ravel()))
            energy = np.vdot(move, metric * move + shared)
            if not (remaining and gap @ step > 0) or (near and unmet <= 1e-3 * energy):
                break
            start, restraint, relief = dual.copy(), joint.restraint.copy(), held @ step
            gap = ascend(along, step, gap)
        prices = np.zeros_like(shared_price)
        prices[self._caps] = dual[size:]
        force = metric * move + shared
        return Proximal(joint.point, joint.mu, prices, shared, force, response, unmet)


def _ascent(hessian: Array, gap: Array, dual: Array, is_cap: np.ndarray) -> Array:
    """Newton's step, cut short where a cap's price would pass 0."""
    free = ~is_cap | (dual > 0) | (gap > 0)
    diagonal = np.abs(hessian.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = scale[:, None] * hessian * scale
    np.fill_diagonal(scaled, 1.0)
    while True:
        step = np.zeros_like(gap)
        step[free] = scale[free] * np.linalg.solve(scaled[free][:, free], (scale * gap)[free])
        if not (leaving := is_cap & (dual == 0) & (step < 0)).any():
            break
        free &= ~leaving
    if (passing := np.flatnonzero(is_cap & (dual + step < 0))).size:
        first = passing[np.argmin(dual[passing] / -step[passing])]
        step *= dual[first] / -step[first]
        step[first] = -dual[first]
        step[passing] = np.maximum(step, -dual)[passing]
    return step
