"""The Newton step with one m × m system, in work linear in the number of firms.

This is step 4 of the paper's Algorithm 2. It solves equation (19), with G in place of γ·I:

    (Y∇f + X)Δx = (YG + X)u

Y projects onto the subspace W of Theorem 7.1, the moves that keep the prox's pinned outputs and
binding rows, and X = I - Y. Neither is formed. ∇f·Δx = d∘Δx + c∘Δt, where d is the diagonal part,
c = -π' - x·π'' is the coupling and Δt sums Δx over firms. With P from `projection`,

    r = u + P((G - d)∘u)      (I + Σ Pᵢ·diag(cᵢ))·Δt = Σ rᵢ      Δx = r - P(c∘Δt)

Where G = d, r is just u, and the factors that the prox left behind are the ones P needs.
"""

from evosim.jit import kernel
from evosim.jit.lanes import ZERO, lanes, positions
from evosim.market.compiled.chunks import EVERY, conducting, over_chunks
from evosim.market.compiled.dense_algebra import add_multiple, eliminate, substitute
from evosim.market.compiled.krylov import krylov_totals
from evosim.market.compiled.projection import look_ahead, project
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    BEND,
    FACTORED,
    HAS_FACTORS,
    SLOPE,
    SUMS,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array

_FORCE, _PRICE_CHANGES = range(2)  # rows of `scratch`


@conducting
def newton_step(
    market: Market, work: Workspace, x: Array, base: Array, mu: Array, accuracy: float
) -> bool:
    """Solve the paper's equation (19), (Y∇f + X)Δx = (YG + X)u; False if that is singular.

    x and `base` are (n, m), and `base` turns from x + r into x + Δx. `mu` is (n, p), and turns from
    the prox's multipliers into those expected there. `work` is as the approximation step at x left
    it. `accuracy` is for an iterative solve.
    """
    work.pivots[HAS_FACTORS] = False
    _sum_moves(work, x, base)
    return solve_and_expand(market, work, x, base, mu, accuracy)


@conducting
def solve_and_expand(
    market: Market, work: Workspace, x: Array, base: Array, mu: Array, accuracy: float
) -> bool:
    """Solve for Δt from the sums in the first tallies, and take P(c∘Δt) from `base`."""
    has_factors = work.pivots[HAS_FACTORS]
    tries_krylov = work.krylov.size > 0 and not has_factors
    if not (tries_krylov and krylov_totals(market, work, x, accuracy)):
        if not has_factors:
            reduce_firms(EVERY, market, work, x)
        if not _solve_totals(work):
            return False
    _expand_firms(EVERY, market, work, x, base, mu)
    return True


@kernel
def _sum_moves(work: Workspace, x: Array, base: Array) -> None:
    """Put Σ rᵢ in the first chunk's sums."""
    for j in lanes(x.shape[1]):
        total = ZERO
        for i in range(x.shape[0]):
            total = total + (base[i][j] - x[i][j])
        work.tallies[0, SUMS:][j] = total


@over_chunks
def reduce_firms(chunk: int, market: Market, work: Workspace, x: Array) -> None:
    """Sum this chunk's share of Σ Pᵢ·diag(cᵢ), with its diagonal part in a last row."""
    size = x.shape[1]
    system = work.systems[chunk]  # (m + 1, m)
    diagonal = system[size]
    demand = work.demand[APPROXIMATED]
    basis = work.basis[chunk]
    scaled = work.basis[chunk, work.factor.shape[1] :]
    free = work.candidates[chunk]
    for row in range(size + 1):
        for j in lanes(size):
            system[row][j] = 0.0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        inverse_curvature = work.inverse_curvature[i]
        factor = work.factor[i]
        rank = work.counts[i, FACTORED]
        for j in lanes(size):
            coupling = demand[SLOPE][j] - x[i][j] * demand[BEND][j]
            diagonal[j] = diagonal[j] + inverse_curvature[j] * coupling
            for k in range(rank):  # Pᵢ = diag(w) - BᵀD⁻¹B, where LB = A·diag(w)
                new = market.use[i, work.rows[i, k]][j] * inverse_curvature[j]
                for earlier in range(k):
                    new = new - factor[k, earlier] * basis[earlier][j]
                basis[k][j] = new
                scaled[k][j] = new * coupling * factor[k, k]
        if rank == 0:
            continue

        # BᵀD⁻¹B has entries only in the rows of free outputs.
        count = 0
        for j in lanes(size):
            for row in positions(j, inverse_curvature[j] > 0.0):
                free[count] = row
                count += 1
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
    """Turn the first chunk's sums into Δt; False if the system is singular.

    Unless that has been done, the chunks' shares are first added up in a fixed order and factored.
    """
    system = work.systems[0]
    size = work.systems.shape[2]
    if not work.pivots[HAS_FACTORS]:
        for chunk in range(1, work.systems.shape[0]):
            for j in range(size + 1):
                add_multiple(system[j], 1.0, work.systems[chunk, j])
        for j in range(size):
            system[j, j] += 1.0 + system[size, j]
        if not eliminate(system, work.pivots):
            return False
        work.pivots[HAS_FACTORS] = True
    substitute(system, work.pivots, work.tallies[0, SUMS:])
    return True


@over_chunks
def _expand_firms(
    chunk: int, market: Market, work: Workspace, x: Array, base: Array, mu: Array
) -> None:
    """Take P(c∘Δt) from `base`, and move `mu` by what the binding rows absorb of that force."""
    demand = work.demand[APPROXIMATED]
    change = work.tallies[0, SUMS:]
    force = work.scratch[chunk, _FORCE]
    price_changes = work.scratch[chunk, _PRICE_CHANGES]
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        for j in lanes(x.shape[1]):
            force[j] = (x[i][j] * demand[BEND][j] - demand[SLOPE][j]) * change[j]
        project(market.use, work, i, force, base[i], price_changes)
        for k in range(work.counts[i, FACTORED]):
            mu[i, work.rows[i, k]] += price_changes[k]
