"""The Newton step with one m × m system, in work linear in the number of firms.

∇f·Δx = d∘Δx + c∘Δt, where d is the `diagonal`, c = -π' - x·π'' and Δt sums Δx over firms. Firm i
answers a force g with Pᵢg, its cheapest move that keeps its kinks, bounds and binding rows. So

    r = u + P((G - d)∘u)      (I + Σ Pᵢ·diag(cᵢ))·Δt = Σ rᵢ      Δx = r - P(c∘Δt)

Where G = d, r is just u, and the factors that the prox left behind are the ones P needs.
"""

from evosim.jit import kernel, small
from evosim.market.compiled.dense_algebra import (
    add_multiple,
    append_row,
    backward,
    dot,
    eliminate,
    forward,
)
from evosim.market.compiled.workspace import BEND, SLOPE, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array


@small
def project(use: Array, work: Workspace, i: int, force: Array, move: Array, shift: Array) -> None:
    """move ← Pᵢ·force. `shift` gets the multipliers that absorb the rest, and `force` is spent."""
    mobility, rows, rank = work.mobility[i], work.rows[i], work.counts[i, 1]
    for j in range(force.size):
        move[j] = mobility[j] * force[j]
    if rank > 0:
        for k in range(rank):
            shift[k] = dot(use[i, rows[k]], move)
        forward(work.factor[i], rank, shift)
        backward(work.factor[i], rank, shift)
        for k in range(rank):
            add_multiple(force, -shift[k], use[i, rows[k]])
        for j in range(force.size):
            move[j] = mobility[j] * force[j]


@kernel
def rebase_firms(
    chunk: int,
    first: int,
    last: int,
    market: Market,
    work: Workspace,
    diagonal: Array,
    mismatch: Array,
    base: Array,
) -> None:
    """Refactor for w = 1/`diagonal`, and add P·`mismatch`, that is P((G - d)∘u), to `base`."""
    size, scratch = base.shape[1], work.scratch[chunk]
    force, move = scratch[0, :size], scratch[1, :size]
    for i in range(first, last):
        mobility, rank = work.mobility[i], 0
        for j in range(size):
            mobility[j] = 1 / diagonal[i, j] if mobility[j] > 0 else 0.0
            force[j] = mismatch[i, j]
        for k in range(work.counts[i, 0]):
            rank += append_row(
                work.factor[i], rank, market.use[i], work.rows[i], k, mobility, scratch[2], move
            )
        work.counts[i, 1] = rank
        project(market.use, work, i, force, move, scratch[2])
        add_multiple(base[i], 1.0, move)


@kernel
def reduce_firms(
    chunk: int,
    first: int,
    last: int,
    market: Market,
    work: Workspace,
    x: Array,
    base: Array,
    systems: Array,
) -> None:
    """Sum this chunk's share of the system: Σ Pᵢ·diag(cᵢ) transposed, above a last row of Σ rᵢ."""
    size, scratch, system = x.shape[1], work.scratch[chunk], systems[chunk]
    coupling, basis = scratch[0, :size], work.basis[chunk]
    for j in range(size + 1):
        for k in range(size):
            system[j, k] = 0.0
    for i in range(first, last):
        mobility, factor = work.mobility[i], work.factor[i]
        for j in range(size):
            coupling[j] = work.demand[SLOPE, j] - x[i, j] * work.demand[BEND, j]
            system[j, j] += mobility[j] * coupling[j]
            system[size, j] += base[i, j] - x[i, j]
        for k in range(work.counts[i, 1]):  # Pᵢ = diag(w) - BᵀB, where RᵀB = A·diag(w)
            row, use, inverse = basis[k], market.use[i, work.rows[i, k]], 1 / factor[k, k]
            for j in range(size):
                row[j] = use[j] * mobility[j] * inverse
            for earlier in range(k):
                add_multiple(row, -factor[earlier, k] * inverse, basis[earlier])
        for j in range(size):
            for k in range(work.counts[i, 1] if mobility[j] > 0 else 0):
                add_multiple(system[j], -basis[k, j] * coupling[j], basis[k])


@kernel
def solve_totals(systems: Array, change: Array) -> bool:
    """Add up the chunks in a fixed order and solve for Δt; False if the system is singular."""
    size, system = change.size, systems[0]
    for chunk in range(1, systems.shape[0]):
        for j in range(size + 1):
            add_multiple(system[j], 1.0, systems[chunk, j])
    for j in range(size):
        change[j] = system[size, j]
        system[j, j] += 1.0
        for k in range(j):
            system[j, k], system[k, j] = system[k, j], system[j, k]
    return eliminate(system, change)


@kernel
def expand_firms(
    chunk: int,
    first: int,
    last: int,
    market: Market,
    work: Workspace,
    x: Array,
    change: Array,
    base: Array,
    mu: Array,
) -> None:
    """Turn `base` into x + Δx, and `mu` into the multipliers expected there."""
    size, scratch = x.shape[1], work.scratch[chunk]
    force, move, shift = scratch[0, :size], scratch[1, :size], scratch[2]
    for i in range(first, last):
        for j in range(size):
            force[j] = (x[i, j] * work.demand[BEND, j] - work.demand[SLOPE, j]) * change[j]
        project(market.use, work, i, force, move, shift)
        add_multiple(base[i], 1.0, move)
        for k in range(work.counts[i, 1]):
            mu[i, work.rows[i, k]] += shift[k]
