"""The equilibrium of a window with linear demand, as the minimum of one convex quadratic program.

It minimises costs, less the area under demand, plus ½·conduct·s'Bs for each owner's sales s in each
region, where B holds the slopes. Its optimality conditions are then those of every owner, provided
that B is symmetric and all pay one `tax.rate`. Each period counts with its discounted
duration.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from tests.judges.plans import Plans, by_link, by_period
from tests.judges.quadratic import (
    ABSENT,
    Array,
    Solver,
    Unsolved,
    values_of,
    with_clarabel,
    with_piqp,
)
from tests.judges.windows import Window, windows

_ATTEMPTS: tuple[tuple[Solver, float], ...] = (
    (with_piqp, 1e-12),
    (with_clarabel, 1e-14),
    (with_piqp, 1e-14),
    (with_clarabel, 1e-11),
)


class ConvexProgram(Plans):
    def __init__(self, window: Window) -> None:
        super().__init__(window.given)
        self.carried_out = window.carried_out
        self.intercept, self.slopes = self.given.lines()
        self._refuse_what_is_not_quadratic()
        self._rising_costs()
        self._demand()

    def _refuse_what_is_not_quadratic(self) -> None:
        given = self.given
        needs = {
            "linear demand": given.linear | ~given.is_market,
            "symmetric substitutes": np.isclose(self.slopes, self.slopes.mT, rtol=1e-9, atol=0),
            "one tax.rate": given.tax_rate == given.tax_rate[:, :1, :1],
            "linear marginal costs": (given.cost_elasticity == 1) | np.isinf(given.cost_scale),
            "linear congestion": (given.link_elasticity == 1) | np.isinf(given.link_scale),
            "floors of 0 or more": given.floor >= 0,
        }
        if lacking := [need for need, met in needs.items() if not met.all()]:
            raise NotImplementedError(f"The convex program needs {', '.join(lacking)}.")

    def _rising_costs(self) -> None:
        given = self.given
        weight = by_period(self.weight, self.production)
        self.curvature.add(self.production, self.production, weight / given.cost_scale)
        load = self.variables(np.isfinite(given.link_scale), -np.inf)
        sums = self.equal.rows(load != ABSENT)
        self.equal.add(sums, load, -1)
        self.equal.add(by_link(sums), self.shipment, self.bulk)
        self.curvature.add(load, load, self.weight[:, None] / given.link_scale)

    def _demand(self) -> None:
        given = self.given
        kept = self.weight[:, None, None] * (1 - given.tax_rate[:, :1, :1])
        slopes = kept[..., None] * self.slopes
        least = np.where(self.buys.any(axis=1), 0, -np.inf)
        self.total = total = self.variables(given.is_market, least)
        sums = self.equal.rows(given.is_market)
        self.equal.add(sums, total, -1)
        self.equal.add(sums[:, None], self.sales)
        self.charge(total, -kept * self.intercept)
        self.curvature.add(total[..., None], total[..., None, :], slopes)
        period, firm, sister = np.nonzero(given.owner[:, :, None] == given.owner[:, None])
        self.curvature.add(
            self.sales[period, firm][..., None],
            self.sales[period, sister][..., None, :],
            given.conduct[period, firm][..., None, None] * slopes[period],
        )

    def _on_the_lines(self, total: Array) -> Array:
        prices = self.intercept - (self.slopes @ total[..., None])[..., 0]
        return np.where(self.given.is_market, prices, np.nan)

    def error(
        self, solver: Solver, tolerance: float, most_seconds: float = 10
    ) -> tuple[float, float]:
        """The largest distance from a stored price over the intercept, and the solver's seconds."""
        matrices = self.matrices(self.quantity, self.money)
        solution, seconds = solver(matrices, tolerance, most_seconds)
        prices = self._on_the_lines(self.quantity * values_of(self.total, solution))
        # Where stores buy all that is sold, the stored price is their bid, above the line.
        total = self.given.sales.sum(axis=1)
        stored = self.given.price
        bought_up = self.buys.any(axis=1) & (total < 1e-9 * self.quantity)
        stored = np.where(bought_up, np.minimum(stored, self._on_the_lines(total)), stored)
        errors = (np.abs(prices - stored) / self.intercept)[: self.carried_out]
        same_markets = np.array_equal(np.isnan(prices), np.isnan(stored))
        return float(np.nanmax(errors)) if same_markets else np.inf, seconds


def disagreement(ds: xr.Dataset, scenario: Mapping[str, Any] | None = None) -> float:
    """The largest error in the prices of any window's periods that were carried out."""

    def error(program: ConvexProgram) -> float:
        """Where a plan is degenerate, peers come only as near as the root of their tolerance."""
        errors = []
        for solver, tolerance in _ATTEMPTS:
            with suppress(Unsolved):
                errors.append(program.error(solver, tolerance)[0])
                if errors[-1] < 1e-7:
                    break
        if not errors:
            raise Unsolved("Neither PIQP nor Clarabel solved a window.")
        return min(errors)

    return max(error(ConvexProgram(each)) for each in windows(ds, scenario))
