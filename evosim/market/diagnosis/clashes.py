"""Why a window has no equilibrium, and above all which limits leave it no feasible plan.

A linear program lets every row be broken at a price. If it must break some, the limits that have a
price in it are those that clash.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market.assembly.draft import Draft
from evosim.market.model import Names
from evosim.vi.problem import Array
from evosim.vi.result import Result
from evosim.vi.sparse.problem import LOWER, UPPER, Separable


def unplanned(draft: Draft, found: Result, names: Names, tolerance: float) -> EquilibriumError:
    """For a feasible window on which the solver gave up."""
    markets = draft.markets
    remedy = "Raise solver.max_iterations, or check for extreme values."
    inelastic = markets.present & ~markets.demand.linear & (markets.demand.market.elasticity <= 1)
    if inelastic.any():
        shrunk = np.where(inelastic, found.x[markets.felt] / markets.demand.market.quantity, np.inf)
        _, r, j = np.unravel_index(shrunk.argmin(), shrunk.shape)
        remedy = (
            f"Demand for {names.commodity[j]}{f' in {names.region[r]}' if names.region else ''} "
            "may be too inelastic for the few owners that can reach it: raise demand.elasticity, "
            "lower their conduct, or use linear demand."
        )
    return EquilibriumError(
        f"the solver found no equilibrium ({found}, against a tolerance of {tolerance:g}). {remedy}"
    )


class Infeasible(EquilibriumError):
    """The window's limits cannot all hold."""


def clash(
    draft: Draft, problem: Separable, z: Array, names: Names, periods: Sequence[Any]
) -> Infeasible | None:
    """The error that names the limits which cannot all hold, or None if they can."""
    crossed = problem.term[LOWER] > problem.term[UPPER]
    priced = (crossed, crossed) if crossed.any() else _priced(problem, z)
    if priced is None:
        return None
    involved = defaultdict(list)
    for side in (LOWER, UPPER):
        for words, period in _described(draft, names, side, priced[side]):
            involved[words].append(periods[period])
    limits = listing((f"{words} in {listing(when, 3)}" for words, when in involved.items()), 6)
    return Infeasible(f"no plan is feasible. These limits clash: {limits}. Loosen one of them.")


def _priced(problem: Separable, z: Array) -> tuple[np.ndarray, np.ndarray] | None:
    """Which lower and upper bounds have a price in the least breach. z sets the scale."""
    from scipy import sparse
    from scipy.optimize import linprog

    scale = problem.scale(z)
    count = problem.rows.shape[0]
    if not np.isfinite(scale.size).all():
        return None
    rows = sparse.diags_array(1 / scale.row_size) @ problem.rows.matrix()
    rows = rows @ sparse.diags_array(scale.size)
    eye = sparse.eye_array(count)
    bounds = np.hstack([problem.term[:2] / scale.size, np.tile([[0], [np.inf]], 2 * count)])
    bounds[LOWER, problem.positive] = 1e-7  # an isoelastic price needs some supply
    found = linprog(
        np.append(np.zeros(z.size), np.ones(2 * count)),
        A_eq=sparse.hstack([rows, eye, -eye]),
        b_eq=problem.rows.right / scale.row_size,
        bounds=bounds.T,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if found.status or found.fun < 1e-10:
        return None
    lower, upper = (np.abs(side.marginals[: z.size]) > 1e-9 for side in (found.lower, found.upper))
    return lower, upper


def _described(
    draft: Draft, names: Names, side: int, priced: np.ndarray
) -> Iterator[tuple[str, int]]:
    for name, (dims, *keys) in draft.meanings.items():
        numbers = draft.named_variables.get(name)
        if numbers is None or keys[side] is None:
            continue
        key = np.broadcast_to(keys[side]() if callable(keys[side]) else keys[side], numbers.shape)
        for period, *entry in np.argwhere((numbers >= 0) & priced[numbers]).tolist():
            labels = {d: getattr(names, d)[k] for d, k in zip(dims, entry, strict=True) if d}
            if not (words := str(key[period, *entry])):
                continue
            for dim in {"constraint", "cap", "link"} & set(dims):
                words = words.replace("*", labels[dim])
            words += f" of {labels['firm']}" if "firm" in dims else ""
            words += f" to {labels['region']}" if "region" in dims else ""
            several = "commodity" in dims and len(names.commodity) > 1
            yield words + (f" for {labels['commodity']}" if several else ""), period
