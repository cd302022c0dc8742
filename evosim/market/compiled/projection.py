"""Pᵢ: firm i's cheapest answer to a force that keeps its kinks, bounds and binding rows."""

import math

from evosim.jit import small
from evosim.jit.lanes import lanes, prefetch
from evosim.market.compiled.chunks import over_chunks
from evosim.market.compiled.dense_algebra import append_row, backward, dots, forward, less_rows
from evosim.market.compiled.workspace import Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

AHEAD = 4  # firms


@small
def look_ahead(market: Market, work: Workspace, i: int, every_row: bool) -> None:
    """Fetch a later firm's rows and factor. In a large market, waiting for them takes longest."""
    later = i + AHEAD
    if work.tallies.shape[0] > 1 and later < market.limit.shape[0]:
        use = market.use[later]
        size = market.use.shape[2]
        for k in range(use.shape[0] if every_row else work.counts[later, 1]):
            row = k if every_row else work.rows[later, k]
            if not every_row or market.limit[later, row] < math.inf:
                prefetch(use[row], 0)
                prefetch(use[row], size - 1)
        for k in range(work.counts[later, 1]):
            prefetch(work.factor[later, k], 0)
            prefetch(work.factor[later, k], k)


@small
def project(use: Array, work: Workspace, i: int, force: Array, into: Array, shift: Array) -> None:
    """Add Pᵢ·force `into` a vector. `shift` gets the multipliers that absorb the rest."""
    mobility = work.mobility[i]
    rows = work.rows[i]
    rank = work.counts[i, 1]
    dots(use[i], rows, rank, force, mobility, shift)
    forward(work.factor[i], rank, shift)
    backward(work.factor[i], rank, shift)
    for j in lanes(mobility.size):
        into[j] = into[j] + mobility[j] * less_rows(force[j], j, use[i], rows, rank, shift)


@over_chunks
def rebase_firms(
    chunk: int, market: Market, work: Workspace, diagonal: Array, mismatch: Array, base: Array
) -> None:
    """Refactor for w = 1/`diagonal`, and add P·`mismatch` to `base`."""
    spare = work.scratch[chunk, 2]
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        mobility = work.mobility[i]
        use = market.use[i]
        rank = 0
        for j in range(mobility.size):
            mobility[j] = 1 / diagonal[i, j] if mobility[j] > 0 else 0.0
        for k in range(work.counts[i, 0]):
            rank += append_row(work.factor[i], rank, use, work.rows[i], k, mobility, spare)
        work.counts[i, 1] = rank
        project(market.use, work, i, mismatch[i], base[i], spare)
