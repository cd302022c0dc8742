"""The buffers that kernels write to, allocated once for a run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.market.compiled import cores
from evosim.vi.problem import Array

# The three demand buffers: at the iterate, at the point checked, and at a point being corrected.
APPROXIMATED, CHECKED, TRIED = range(3)
# Rows of each: t, π, -π' and π''. Only the check fills the last, by which it divides its errors.
TOTAL, PRICE, SLOPE, BEND, YARDSTICK = range(5)

# Columns of `counts`: how many of a firm's rows bind, and how many of those are factored.
BINDING, FACTORED = range(2)
FAILED = -1  # in place of the BINDING count, if the firm's prox was not found

# Columns of `tallies`, a chunk's totals. Each kernel says which it fills, and with what.
ENERGY, WORST, FLAGGED, SQUARES, DRIFT = range(5)
SUMS = 8  # where its m sums begin

HAS_FACTORS = -1  # the entry of `pivots` that tells whether the Newton step's matrix is factored

# Rows of `scratch` during the approximation step. Nothing in it outlasts a kernel, so the other
# kernels name the rows for themselves. CLOSES and OPENS hold 2m numbers.
SUBGRADIENT, PUSH, DIRECTION, LOAD, COLUMN, REACH, START, OPENS, CLOSES, RATES = range(10)
SCRATCH_ROWS = RATES + 1

# The (n, m) arrays of one iteration: x, G, x + u, f(x) and x + Δx.
ITERATE, METRIC, POINT, LOSS, TARGET = range(5)
STEP_ARRAYS = TARGET + 1

SMALLEST_CHUNK = 20_000  # in outputs; below this, waking a thread costs more than it saves
FEWEST_FOR_KRYLOV = 96  # commodities; below this the direct solve is faster
KRYLOV_STEPS = 60  # fewer than that, as its triangle is stored in rows of m


class Workspace(NamedTuple):
    """What the approximation step leaves behind for the Newton step, and room to work in."""

    threads: int
    edges: NDArray[np.int64]  # (chunks + 1,) the firm at which each chunk begins
    tallies: Array  # (chunks, SUMS + m) each chunk's totals, then m sums
    demand: Array  # (3, 5, m)
    inverse_curvature: Array  # (n, m) 1/G for a free output, 0 at a kink or a bound
    rows: NDArray[np.int32]  # (n, p) each firm's binding constraints, the factored ones first
    counts: NDArray[np.int32]  # (n, 2) how many bind, and how many are factored
    factor: Array  # (n, k, k) the factors of those rows, with k = min(p, m)
    systems: Array  # (chunks, m + 1, m) the Newton step's matrix, above its diagonal part
    pivots: NDArray[np.int32]  # (m + 1,) its row swaps, then whether it has been factored
    krylov: Array  # (2·KRYLOV_STEPS + 6, m), or empty
    basis: Array  # (chunks, 2k + 8, m) one firm's binding rows, made orthogonal
    scratch: Array  # (chunks, SCRATCH_ROWS, over 2·max(m, p) + 8)
    candidates: NDArray[np.int32]  # (chunks, max(m, p) + 16) a list of constraints or outputs


def aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that fewer vectors straddle two."""
    size = math.prod(shape)
    if size < 1000:  # not worth the time it takes
        return np.empty(shape)
    room = np.empty(size + 8)
    start = -room.ctypes.data // 8 % 8
    return room[start : start + size].reshape(shape)


def allocate(firms: int, commodities: int, constraints: int, threads: int) -> Workspace:
    """The chunks depend on the market's shape alone, so results do too."""
    # Each chunk sums into an m × m matrix of its own, so it should hold at least m firms.
    chunks = max(1, min(firms * commodities // SMALLEST_CHUNK, firms // commodities, 64))
    rank = min(constraints, commodities)
    longest = max(constraints, commodities)
    krylov_rows = 2 * KRYLOV_STEPS + 6 if commodities >= FEWEST_FOR_KRYLOV else 0
    return Workspace(
        threads=min(threads or cores.own(), chunks) if chunks > 1 else 1,
        edges=np.array([firms * k // chunks for k in range(chunks + 1)]),
        tallies=np.zeros((chunks, SUMS + commodities)),
        demand=np.empty((3, 5, commodities)),
        inverse_curvature=aligned(firms, commodities),
        rows=np.empty((firms, constraints), np.int32),
        counts=np.zeros((firms, 2), np.int32),
        factor=np.empty((firms, rank, rank)),
        systems=aligned(chunks, commodities + 1, commodities),
        pivots=np.zeros(commodities + 1, np.int32),
        krylov=np.empty((krylov_rows, commodities)),
        # The padding keeps two threads off one cache line.
        basis=aligned(chunks, 2 * rank + 8, commodities),
        scratch=aligned(chunks, SCRATCH_ROWS, longest // 4 * 8 + 16),
        candidates=np.empty((chunks, longest + 16), np.int32),
    )
