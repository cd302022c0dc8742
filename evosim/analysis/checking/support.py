"""Prices that support a period's choices together, found from stored ones that need not.

Each stored price is the least that its limit can have, so the search only ever raises them. The
gains are worked out again at what it finds, so nothing rests on the linear program being right.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evosim.analysis.checking.errors import largest
from evosim.analysis.checking.moves import Moves
from evosim.analysis.measures import numbered
from evosim.vi.problem import Array

BATCH = 3000  # entries in one linear program, whose time grows faster than its size
MAGNIFIED = 1e4  # so that the program's own tolerance is far below the audit's


class _Entries(NamedTuple):
    """A sparse matrix of what each move pays for a rise in each price. All are (entries,)."""

    problem: NDArray
    move: NDArray
    price: NDArray
    cost: Array


def least_gain(
    moves: Sequence[Moves],
    tolerance: float,
    joined: xr.DataArray,
    plan_start: xr.DataArray | None = None,
) -> xr.DataArray:
    """Each period's largest gain. Where that is over `tolerance`, higher prices are tried too.

    `joined` marks the periods in which a limit that all firms share is reached. Periods are judged
    together if they have the same `plan_start`, which is a position in time.
    """
    gain = largest(*(each.gain for each in moves), keep="firm")
    failed = gain > tolerance
    if not (failed.any() and any(each.exposures for each in moves)):
        return gain.max("firm")
    entries = _entries(moves, _problems(failed, joined, plan_start))
    gain_left = largest(*_gains_at_higher_prices(moves, entries))
    if plan_start is not None:  # one set of prices must serve all of a plan's periods
        return gain_left
    return gain.max("firm").clip(max=gain_left)


def _problems(
    failed: xr.DataArray, joined: xr.DataArray, plan_start: xr.DataArray | None
) -> xr.DataArray:
    """For each firm and period, the number of its problem, or -1 if no part of that has failed.

    A problem is one firm in one plan, or all the plan's firms if a limit joins them.
    """
    problem = numbered(failed)
    if plan_start is not None:
        positions = plan_start.drop_vars("time").variable
        problem = problem.isel(time=positions).assign_coords(time=plan_start.time)
    problem = problem.where(~_anywhere(joined, problem), problem.min("firm")).astype(int)
    return problem.where(_anywhere(failed, problem), -1)


def _anywhere(marked: xr.DataArray, problem: xr.DataArray) -> xr.DataArray:
    """Whether any part of the same problem is marked."""
    return problem.isin(problem.where(marked, -1).values)


def _entries(moves: Sequence[Moves], problem: xr.DataArray) -> _Entries:
    """Those of the moves that are allowed, in the problems that have failed."""
    kinds = list(dict.fromkeys(exposure.kind for each in moves for exposure in each.exposures))
    pieces = []
    first_move = 0
    for each in moves:
        is_allowed = (abs(each.raising) < np.inf) | (abs(each.cutting) < np.inf)
        matters = is_allowed & (problem >= 0)
        move = numbered(each.raising, first_move)
        for exposure in each.exposures:
            cost = exposure.cost / each.scale
            price = exposure.which * len(kinds) + kinds.index(exposure.kind)
            wanted = matters & (abs(cost) < np.inf) & (cost != 0)
            wanted, *columns = xr.broadcast(wanted, problem, move, price, cost)
            mask = wanted.values
            pieces.append([column.transpose(*wanted.dims).values[mask] for column in columns])
        first_move += each.raising.size
    return _Entries(*(np.concatenate(column) for column in zip(*pieces, strict=True)))


def _gains_at_higher_prices(moves: Sequence[Moves], entries: _Entries) -> Iterator[xr.DataArray]:
    raising = np.concatenate([each.raising.values.ravel() for each in moves])
    cutting = np.concatenate(
        [each.cutting.transpose(*each.raising.dims).values.ravel() for each in moves]
    )
    rise = np.zeros(entries.price.max(initial=0) + 1)
    for batch in _batches(entries):
        prices, best = _best_rises(raising, cutting, batch)
        rise[prices] = best
    paid = np.bincount(entries.move, entries.cost * rise[entries.price], raising.size)
    left = np.maximum(raising - paid, cutting + paid).clip(min=0)

    ends = np.cumsum([each.raising.size for each in moves])
    for each, part in zip(moves, np.split(left, ends[:-1]), strict=True):
        yield each.raising.copy(data=part.reshape(each.raising.shape))


def _batches(entries: _Entries) -> Iterator[_Entries]:
    """Whole problems, with about `BATCH` entries together."""
    if not entries.problem.size:
        return
    _, problem, sizes = np.unique(entries.problem, return_inverse=True, return_counts=True)
    batch = (np.cumsum(sizes) // BATCH)[problem]
    order = np.argsort(batch, kind="stable")
    starts = np.flatnonzero(np.diff(batch[order])) + 1
    for chosen in np.split(order, starts):
        yield _Entries(*(column[chosen] for column in entries))


def _best_rises(raising: Array, cutting: Array, entries: _Entries) -> tuple[NDArray, Array]:
    """The prices in these entries, and how far each should rise.

    With C the entries' matrix, it finds rises r ≥ 0 and each problem's largest gain g ≥ 0 to
    minimise Σ g, subject to raising − C·r ≤ g and cutting + C·r ≤ g.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    moves, first_entry, row = np.unique(entries.move, return_index=True, return_inverse=True)
    prices, column = np.unique(entries.price, return_inverse=True)
    _, problem = np.unique(entries.problem[first_entry], return_inverse=True)
    column_size = np.zeros(prices.size)
    np.maximum.at(column_size, column, np.abs(entries.cost))

    costs = sparse.csr_array((entries.cost / column_size[column], (row, column)))
    in_problem = sparse.csr_array((np.ones(moves.size), (np.arange(moves.size), problem)))
    matrix = sparse.block_array([[-costs, -in_problem], [costs, -in_problem]], format="csr")
    right = -MAGNIFIED * np.concatenate([raising[moves], cutting[moves]])
    allowed = np.flatnonzero(np.isfinite(right))
    objective = np.concatenate([np.zeros(prices.size), np.ones(in_problem.shape[1])])
    options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    found = linprog(objective, A_ub=matrix[allowed], b_ub=right[allowed], options=options)
    if found.x is None:
        return prices, np.zeros(prices.size)
    return prices, np.maximum(found.x[: prices.size], 0) / (MAGNIFIED * column_size)
