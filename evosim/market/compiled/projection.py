"""Pᵢ: firm i's cheapest answer to a force that keeps its kinks, bounds and binding rows.

Pᵢ·force minimises ½v·Gv - force·v over the subspace W of the paper's Theorem 7.1. With the binding
rows A, and w = 1/G for free outputs and 0 for pinned ones,

    Pᵢ = diag(w) - diag(w)·Aᵀ(A·diag(w)·Aᵀ)⁻¹A·diag(w)
"""

import math

from evosim.jit import small
from evosim.jit.lanes import lanes, prefetch
from evosim.market.compiled.chunks import over_chunks
from evosim.market.compiled.dense_algebra import append_row, backward, dots, forward, less_rows
from evosim.market.compiled.workspace import BINDING, FACTORED, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

AHEAD = 4  # firms
_SPARE = 0  # a row of `scratch`


@small
def look_ahead(market: Market, work: Workspace, i: int, every_row: bool) -> None:
    """Fetch a later firm's rows and factor. In a large market, waiting for them takes longest."""
    later = i + AHEAD
    if work.tallies.shape[0] > 1 and later < market.limit.shape[0]:
        use = market.use[later]
        size = market.use.shape[2]
        for k in range(use.shape[0] if every_row else work.counts[later, FACTORED]):
            row = k if every_row else work.rows[later, k]
            if not every_row or market.limit[later, row] < math.inf:
                prefetch(use[row], 0)
                prefetch(use[row], size - 1)
        for k in range(work.counts[later, FACTORED]):
            prefetch(work.factor[later, k], 0)
            prefetch(work.factor[later, k], k)


@small
def project(
    use: Array, work: Workspace, i: int, force: Array, into: Array, price_changes: Array
) -> None:
    """Add Pᵢ·force `into` a vector. Both are (m,), and `use` is (n, p, m).

    `price_changes` gets the multipliers, one for each factored row, that absorb the rest.
    """
    inverse_curvature = work.inverse_curvature[i]
    rows = work.rows[i]
    rank = work.counts[i, FACTORED]
    dots(use[i], rows, rank, force, inverse_curvature, price_changes)
    forward(work.factor[i], rank, price_changes)
    backward(work.factor[i], rank, price_changes)
    for j in lanes(inverse_curvature.size):
        net_force = less_rows(force[j], j, use[i], rows, rank, price_changes)
        into[j] = into[j] + inverse_curvature[j] * net_force


@over_chunks
def rebase_firms(
    chunk: int, market: Market, work: Workspace, diagonal: Array, mismatch: Array, base: Array
) -> None:
    """Refactor for w = 1/`diagonal`, and add P·`mismatch` to `base`. All three are (n, m)."""
    spare = work.scratch[chunk, _SPARE]
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        inverse_curvature = work.inverse_curvature[i]
        use = market.use[i]
        rank = 0
        for j in range(inverse_curvature.size):
            inverse_curvature[j] = 1 / diagonal[i, j] if inverse_curvature[j] > 0 else 0.0
        for k in range(work.counts[i, BINDING]):
            if append_row(work.factor[i], rank, use, work.rows[i], k, inverse_curvature, spare):
                rank += 1
        work.counts[i, FACTORED] = rank
        project(market.use, work, i, mismatch[i], base[i], spare)
