"""Prices that support a period's outputs together, found from stored ones that need not.

Each stored price is the least that its limit can have, so the search only ever raises them. The
audit tests what is found, and takes nothing here on trust.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from evosim.vi.problem import Array

BATCH = 500  # independent problems in one linear program, whose time grows faster than its size
MAGNIFIED = 1e4  # so that the program's own tolerance is far below the audit's


class Rows(NamedTuple):
    """The firms' constraints, or the shared caps."""

    use: xr.DataArray
    price: xr.DataArray
    reached: xr.DataArray


def _numbered(like: xr.DataArray, first: int = 0) -> xr.DataArray:
    return like.copy(data=first + np.arange(like.size).reshape(like.shape))


def supporting_prices(
    raising: xr.DataArray,
    cutting: xr.DataArray,
    yardstick: xr.DataArray,
    failed: xr.DataArray,
    kinds: list[Rows],
) -> list[xr.DataArray]:
    """Raise the prices of limits that are reached, to leave the least gain from any small move.

    `raising` and `cutting` are those gains at the stored prices, over the `yardstick`, and -inf
    where the move is barred. `failed` marks the firms and periods that have too large a one.
    """
    output, entries, first = _numbered(raising), [], 0
    coupled = xr.zeros_like(failed.any("firm"))
    for rows in kinds:
        if "firm" not in rows.price.dims:
            coupled = rows.reached.any("cap") & failed.any("firm")
    # A problem is one firm in one period, or all its firms if a cap joins them.
    problem = _numbered(failed)
    problem = problem.where(~coupled, problem.min("firm")).astype(int)
    movable = ((abs(raising) < np.inf) | (abs(cutting) < np.inf)) & (failed | coupled)
    for rows in kinds:
        pull = rows.use / yardstick
        wanted = movable & rows.reached & (abs(pull) < np.inf) & (pull != 0)
        parts = xr.broadcast(wanted, problem, output, _numbered(rows.price, first), pull)
        wanted_at, *columns = (part.transpose(*wanted.dims).values for part in parts)
        entries.append([column[wanted_at] for column in columns])
        first += rows.price.size
    problems, outputs, prices, pulls = map(np.concatenate, zip(*entries, strict=True))

    rise, gains = np.zeros(first), np.stack([raising, cutting.transpose(*raising.dims)])
    batches = np.unique(problems, return_inverse=True)[1] // BATCH
    order = np.argsort(batches, kind="stable")
    for k in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1) if order.size else ():
        found, by = _least_gains(gains.reshape(2, -1), problems[k], outputs[k], prices[k], pulls[k])
        rise[found] = by
    rises = np.split(rise, np.cumsum([rows.price.size for rows in kinds])[:-1])
    return [
        rows.price + by.reshape(rows.price.shape) for rows, by in zip(kinds, rises, strict=True)
    ]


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
