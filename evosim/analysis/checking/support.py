"""Prices that support a period's choices together, found from stored ones that need not.

Each stored price is the least that its limit can have, so the search only ever raises them. The
gains are worked out again at what it finds, so nothing rests on the linear program being right.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evosim.analysis.measures import OWN_DIMS, numbered
from evosim.vi.problem import Array

BATCH = 3000  # pulls in one linear program, whose time grows faster than its size
MAGNIFIED = 1e4  # so that the program's own tolerance is far below the audit's


class Pull(NamedTuple):
    """What a move pays when a price rises by 1. `which` numbers the prices of one `kind`."""

    kind: str
    which: xr.DataArray
    cost: xr.DataArray


class Moves(NamedTuple):
    """The gains from a little more and a little less, over the `yardstick`; -inf where barred."""

    raising: xr.DataArray
    cutting: xr.DataArray
    yardstick: xr.DataArray
    pulls: Sequence[Pull]

    @property
    def gain(self) -> xr.DataArray:
        return xr.DataArray(np.maximum(self.raising, self.cutting)).clip(min=0)


def largest(*errors: xr.DataArray, keep: str = "time") -> xr.DataArray:
    """In each period of each run."""
    within = [dim for dim in OWN_DIMS if dim not in ("time", keep)]
    each = [error.max([dim for dim in within if dim in error.dims]) for error in errors]
    return xr.concat(xr.broadcast(*each), "kind").max("kind")


def limit(
    kind: str, price: xr.DataArray, use: xr.DataArray, excess: xr.DataArray, tolerance: float
) -> tuple[Pull, xr.DataArray]:
    """The pull of limits that are reached, and the error of those broken, or slack at a price."""
    error = abs(excess).where(price > 0, excess).where(~(price < 0), np.inf)
    return Pull(kind, numbered(price), use.where(excess >= -tolerance, 0)), error


def least_gain(
    moves: Sequence[Moves],
    tolerance: float,
    joined: xr.DataArray,
    first: xr.DataArray | None = None,
) -> xr.DataArray:
    """Each period's largest gain. Where that is over `tolerance`, higher prices are tried too.

    `joined` marks the periods in which a limit that all firms share is reached. Periods are judged
    together if their plan has the same `first` position.
    """
    gain = largest(*(each.gain for each in moves), keep="firm")
    failed = gain > tolerance
    if not (failed.any() and any(each.pulls for each in moves)):
        return gain.max("firm")
    # A problem is one firm in one plan, or all its firms if a limit joins them.
    problem = numbered(failed)
    if first is not None:
        problem = problem.isel(time=first.drop_vars("time").variable).assign_coords(time=first.time)
    problem = problem.where(~_anywhere(joined, problem), problem.min("firm")).astype(int)
    problem = problem.where(_anywhere(failed, problem), -1)
    problems, rows, prices, pulls = _entries(moves, problem)

    pairs = [np.stack([m.raising, m.cutting.transpose(*m.raising.dims)]) for m in moves]
    gains = np.concatenate([pair.reshape(2, -1) for pair in pairs], axis=1)
    _, member, sizes = np.unique(problems, return_inverse=True, return_counts=True)
    batches = (np.cumsum(sizes) // BATCH)[member]
    rise = np.zeros(prices.max(initial=0) + 1)
    order = np.argsort(batches, kind="stable")
    for k in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1) if order.size else ():
        found, by = _least_gains(gains, problems[k], rows[k], prices[k], pulls[k])
        rise[found] = by
    paid = np.bincount(rows, pulls * rise[prices], gains.shape[1])
    left = np.maximum(gains[0] - paid, gains[1] + paid).clip(min=0)
    parts = np.split(left, np.cumsum([each.raising.size for each in moves])[:-1])
    after = (
        m.raising.copy(data=p.reshape(m.raising.shape)) for m, p in zip(moves, parts, strict=True)
    )
    if first is not None:  # one set of prices must serve all of a plan's periods
        return largest(*after)
    return gain.max("firm").clip(max=largest(*after))


def _anywhere(marked: xr.DataArray, problem: xr.DataArray) -> xr.DataArray:
    """Whether any part of the same problem is marked."""
    return problem.isin(problem.where(marked, -1).values)


def _entries(moves: Sequence[Moves], problem: xr.DataArray) -> list[NDArray]:
    """The problem, move, price and size of each pull that matters."""
    kinds = list(dict.fromkeys(pull.kind for each in moves for pull in each.pulls))
    entries = []
    first = 0
    for each in moves:
        movable = ((abs(each.raising) < np.inf) | (abs(each.cutting) < np.inf)) & (problem >= 0)
        for kind, which, cost in each.pulls:
            pull = cost / each.yardstick
            price = which * len(kinds) + kinds.index(kind)
            wanted = movable & (abs(pull) < np.inf) & (pull != 0)
            parts = xr.broadcast(wanted, problem, numbered(each.raising, first), price, pull)
            wanted_at, *columns = (part.transpose(*parts[0].dims).values for part in parts)
            entries.append([column[wanted_at] for column in columns])
        first += each.raising.size
    return [np.concatenate(column) for column in zip(*entries, strict=True)]


def _least_gains(
    gains: Array, problems: NDArray, outputs: NDArray, prices: NDArray, pulls: Array
) -> tuple[NDArray, Array]:
    """Minimise the sum of each problem's largest gain. The last four list the nonzero pulls."""
    from scipy import sparse
    from scipy.optimize import linprog

    outputs, sample, row = np.unique(outputs, return_index=True, return_inverse=True)
    prices, column = np.unique(prices, return_inverse=True)
    problem = np.unique(problems[sample], return_inverse=True)[1]
    unit = np.zeros(prices.size)
    np.maximum.at(unit, column, np.abs(pulls))
    pull = sparse.csr_array((pulls / unit[column], (row, column)))
    largest = sparse.csr_array((np.ones(outputs.size), (np.arange(outputs.size), problem)))
    matrix = sparse.block_array([[-pull, -largest], [pull, -largest]], format="csr")
    room = -MAGNIFIED * gains[:, outputs].ravel()
    allowed = np.flatnonzero(np.isfinite(room))
    cost = np.concatenate([np.zeros(prices.size), np.ones(largest.shape[1])])
    options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    found = linprog(cost, A_ub=matrix[allowed], b_ub=room[allowed], options=options)
    rise = np.zeros(prices.size) if found.x is None else np.maximum(found.x[: prices.size], 0)
    return prices, rise / (MAGNIFIED * unit)
