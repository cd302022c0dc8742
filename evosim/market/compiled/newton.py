"""The Newton step with one m × m system, in work linear in the number of firms.

∇f·Δx = d∘Δx + c∘Δt, where d is the `diagonal`, c = -π' - x·π'' and Δt sums Δx over firms. So

    r = u + P((G - d)∘u)      (I + Σ Pᵢ·diag(cᵢ))·Δt = Σ rᵢ      Δx = r - P(c∘Δt)

Where G = d, r is just u, and the factors that the prox left behind are the ones P needs.
"""

from evosim.jit import kernel
from evosim.jit.lanes import ZERO, lanes, positions
from evosim.market.compiled.chunks import EVERY, SUMS, conducting, over_chunks
from evosim.market.compiled.dense_algebra import add_multiple, eliminate, substitute
from evosim.market.compiled.krylov import krylov_totals
from evosim.market.compiled.projection import look_ahead, project
from evosim.market.compiled.workspace import APPROXIMATED, BEND, SLOPE, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array


@conducting
def newton_step(
    market: Market, work: Workspace, x: Array, base: Array, mu: Array, accuracy: float
) -> bool:
    """Turn `base` from x + r into x + Δx, and `mu` into the multipliers expected there.

    False if the system is singular. `accuracy` is for an iterative solve.
    """
    work.pivots[-1] = False
    _sum_moves(work, x, base)
    return spread(market, work, x, base, mu, accuracy)


@conducting
def spread(
    market: Market, work: Workspace, x: Array, base: Array, mu: Array, accuracy: float
) -> bool:
    """Solve for Δt from the sums in the first tallies, and take P(c∘Δt) from `base`."""
    if work.pivots[-1] or not (work.krylov.size and krylov_totals(market, work, x, accuracy)):
        if not work.pivots[-1]:
            reduce_firms(EVERY, market, work, x)
        if not _solve_totals(work):
            return False
    _expand_firms(EVERY, market, work, x, base, mu)
    return True


@kernel
def _sum_moves(work: Workspace, x: Array, base: Array) -> None:
    for j in lanes(x.shape[1]):
        total = ZERO
        for i in range(x.shape[0]):
            total = total + (base[i][j] - x[i][j])
        work.tallies[0, SUMS:][j] = total


@over_chunks
def reduce_firms(chunk: int, market: Market, work: Workspace, x: Array) -> None:
    """Sum this chunk's share of Σ Pᵢ·diag(cᵢ), with its diagonal part in a last row."""
    size = x.shape[1]
    system = work.systems[chunk]
    demand = work.demand[APPROXIMATED]
    basis = work.basis[chunk]
    scaled = work.basis[chunk, work.factor.shape[1] :]
    free = work.candidates[chunk]
    for row in range(size + 1):
        for j in lanes(size):
            system[row][j] = 0.0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        mobility = work.mobility[i]
        factor = work.factor[i]
        rank = work.counts[i, 1]
        for j in lanes(size):
            coupling = demand[SLOPE][j] - x[i][j] * demand[BEND][j]
            system[size][j] = system[size][j] + mobility[j] * coupling
            for k in range(rank):  # Pᵢ = diag(w) - BᵀD⁻¹B, where LB = A·diag(w)
                new = market.use[i, work.rows[i, k]][j] * mobility[j]
                for earlier in range(k):
                    new = new - factor[k, earlier] * basis[earlier][j]
                basis[k][j], scaled[k][j] = new, new * coupling * factor[k, k]
        count = 0
        for j in lanes(size if rank else 0):
            for row in positions(j, mobility[j] > 0.0):
                free[count] = row
                count = count + 1
        for first in range(0, count, 2):  # two rows share each load
            one = free[first]
            other = free[min(first + 1, count - 1)]
            for j in lanes(size):
                upper = system[one][j]
                lower = system[other][j]
                for k in range(rank):
                    term = scaled[k][j]
                    upper = upper - basis[k, one] * term
                    lower = lower - basis[k, other] * term
                system[one][j] = upper
                system[other][j] = lower


@kernel
def _solve_totals(work: Workspace) -> bool:
    """Add up the chunks in a fixed order and factor the system, unless that has been done."""
    system = work.systems[0]
    size = work.systems.shape[2]
    if not work.pivots[-1]:
        for chunk in range(1, work.systems.shape[0]):
            for j in range(size + 1):
                add_multiple(system[j], 1.0, work.systems[chunk, j])
        for j in range(size):
            system[j, j] += 1.0 + system[size, j]
        if not eliminate(system, work.pivots):
            return False
        work.pivots[-1] = True
    substitute(system, work.pivots, work.tallies[0, SUMS:])
    return True


@over_chunks
def _expand_firms(
    chunk: int, market: Market, work: Workspace, x: Array, base: Array, mu: Array
) -> None:
    demand = work.demand[APPROXIMATED]
    change = work.tallies[0, SUMS:]
    felt = work.scratch[chunk, 0]
    shift = work.scratch[chunk, 2]
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        for j in lanes(x.shape[1]):
            felt[j] = (x[i][j] * demand[BEND][j] - demand[SLOPE][j]) * change[j]
        project(market.use, work, i, felt, base[i], shift)
        for k in range(work.counts[i, 1]):
            mu[i, work.rows[i, k]] += shift[k]
