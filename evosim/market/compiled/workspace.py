"""The buffers that kernels write to, allocated once for a run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

# Rows of `Workspace.demand`. Only the check's own copy has the last.
TOTAL, PRICE, SLOPE, BEND, YARDSTICK = range(5)


class Workspace(NamedTuple):
    """What the approximation step leaves behind for the Newton step."""

    demand: Array  # (4, m) t, π, -π' and π''
    costed: Array  # (n, m) the outputs at which `rising` was last evaluated
    rising: Array  # (n, m) the rising part of marginal cost, (x/K)^(1/δ)
    resting: NDArray[np.bool_]  # (n,) whether `costed` was its own prox, in this period
    mobility: Array  # (n, m) 1/G for a free output, 0 at a kink or a bound
    rows: NDArray[np.int32]  # (n, p) each firm's binding constraints, the factored ones first
    counts: NDArray[np.int32]  # (n, 2) how many bind, and how many are factored
    factor: Array  # (n, k, k) Cholesky factors, with k = min(p, m)
    basis: Array  # (chunks, k + 8, m) one firm's binding rows, made orthonormal
    scratch: Array  # (chunks, 12, 2·max(m, p) + 8)
    candidates: NDArray[np.int32]  # (chunks, p + 16) constraints seen to be violated


def allocate(firms: int, commodities: int, constraints: int, chunks: int) -> Workspace:
    rank = min(constraints, commodities)
    return Workspace(
        demand=np.empty((4, commodities)),
        costed=np.full((firms, commodities), np.nan),
        rising=np.empty((firms, commodities)),
        resting=np.zeros(firms, bool),
        mobility=np.empty((firms, commodities)),
        rows=np.empty((firms, constraints), np.int32),
        counts=np.zeros((firms, 2), np.int32),
        factor=np.empty((firms, rank, rank)),
        # The padding keeps two threads off one cache line.
        basis=np.empty((chunks, rank + 8, commodities)),
        scratch=np.empty((chunks, 12, 2 * max(commodities, constraints) + 8)),
        candidates=np.empty((chunks, constraints + 16), np.int32),
    )
