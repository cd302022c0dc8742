"""The paper's approximation step, one OSQP program a firm. Also the exact prox's fallback."""

import numpy as np

from evosim.market.compiled.workspace import BINDING, FACTORED, Workspace
from evosim.market.model import Market
from evosim.vi.polyhedron import PolyhedralL1
from evosim.vi.problem import Array


class FirmPrograms:
    """One period's quadratic programs, each set up when first needed and then warm-started."""

    def __init__(self, market: Market, work: Workspace) -> None:
        self.market = market
        self.work = work
        self.terms: dict[int, PolyhedralL1] = {}

    def _term(self, i: int) -> PolyhedralL1:
        market = self.market
        identity = np.eye(market.price.size)
        limits = np.concatenate([market.limit[i], market.capacity[i], -market.floor[i]])
        rows = np.vstack([market.use[i], identity, -identity])
        weights = (market.per_increase[i] + market.per_decrease[i]) / 2
        finite = np.isfinite(limits)
        return PolyhedralL1(rows[finite], limits[finite], weights, market.previous[i])

    def prox(self, i: int, x: Array, force: Array, metric: Array, mu: Array) -> Array:
        """Return firm i's x + u, by the paper's equation (28): min ½u·Gu + force·u + qⁱ(x + u).

        x, `force` and `metric` are (m,). This sets `mu`, (p,), and the active set in the workspace.
        """
        market = self.market
        work = self.work
        if i not in self.terms:
            self.terms[i] = self._term(i)
        term = self.terms[i]
        floor = market.floor[i]
        capacity = market.capacity[i]
        # Unequal costs of change are their mean times |x - a|, plus a linear term.
        tilt = (market.per_increase[i] - market.per_decrease[i]) / 2
        point = term.prox(x - (force + tilt) / metric, 1 / metric)
        point = np.clip(point, floor, capacity)

        finite = np.isfinite(np.concatenate([market.limit[i], capacity, -floor]))
        multipliers = np.zeros(finite.size)
        multipliers[finite] = term.multipliers
        of_rows, at_capacity, at_floor = np.split(multipliers, [mu.size, mu.size + x.size])
        mu[:] = of_rows
        point = np.where(at_capacity > 0, capacity, np.where(at_floor > 0, floor, point))
        pinned = (point == floor) | (point == capacity)
        pinned |= (point == market.previous[i]) & (term.weights > 0)
        work.inverse_curvature[i] = ~pinned / metric
        binding = np.flatnonzero(mu)
        work.rows[i, : binding.size] = binding
        work.counts[i, BINDING] = binding.size
        work.counts[i, FACTORED] = 0
        return point
