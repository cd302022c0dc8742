"""Carries a period into the kernels' tables, and its answer out of them."""

import numpy as np
from numpy.typing import NDArray

from evosim.market.industry import Structure
from evosim.market.model import Equilibrium, Market, Route
from evosim.market.options import SolverOptions
from evosim.market.small import tables as at
from evosim.market.small.accounts import close_accounts, price_limits
from evosim.market.small.path import settle
from evosim.market.small.response import hold, leaders_margins
from evosim.vi.problem import Array
from evosim.vi.steps import Steps

MOST_UNKNOWNS = 100  # outputs and limits; beyond that, a cold start is quicker with sparse factors


class SmallSolver:
    """For markets of one shape. Nothing that it keeps from one period affects the next."""

    def __init__(self, market: Market, structure: Structure, options: SolverOptions) -> None:
        firms, constraints, commodities = market.use.shape
        own = firms * constraints
        t = at.Tables.sized(firms, commodities, own + structure.shared_limit.size)
        self._own = own  # the firms' own limits, which come before the shared ones
        self._tables = t
        self._tolerance = options.tolerance
        self._most_steps = min(options.max_iterations, 30 + 3 * t.labels.shape[1])
        self._pivot_steps = 0
        self._residual = np.inf

        # Views of the tables, in the shapes in which a period comes and goes.
        outputs = t.outputs.reshape(-1, firms, commodities)
        self.production = outputs[at.X]
        self.charges = t.limits[at.CHARGE]
        self._given = outputs[: at.X + 1].reshape(-1, commodities)
        self._results = outputs[at.X : at.TAXES + 1]
        self._demand = t.markets[: at.PRICE].ravel()
        self._players = t.firms[: at.PROFIT].ravel()
        blocks = t.use[:own].reshape(firms, constraints, firms, commodities)
        self._use = np.einsum("ipim->ipm", blocks)  # the diagonal blocks
        self._shared_use = t.use[own:].reshape(-1, firms, commodities)
        self._limit = t.limits[at.LIMIT, :own].reshape(firms, constraints)
        self._shadow_price = t.limits[at.CHARGE, :own].reshape(firms, constraints)

    @property
    def steps(self) -> Steps:
        """Those of the latest `settle`, or none if it declined. All are pivoting steps."""
        return Steps(pivot=self._pivot_steps)

    @staticmethod
    def suits(market: Market, structure: Structure, options: SolverOptions) -> bool:
        unknowns = market.floor.size + market.limit.size + structure.shared_limit.size
        return unknowns <= MOST_UNKNOWNS and options.method == "hybrid" and not options.plain_only()

    def load(
        self, market: Market, structure: Structure, near: Array, last: Equilibrium | None
    ) -> None:
        """A period, guessed at from outputs `near` its own and the `last` prices."""
        given = (  # in the order of the table's rows
            market.per_unit,
            market.scale,
            market.cost_elasticity,
            market.per_increase,
            market.per_decrease,
            market.floor,
            market.capacity,
            market.previous,
            structure.tax_per_unit,
            structure.tax_rate,
            near,
        )
        np.concatenate(given, out=self._given)
        demand = market.elasticity, market.quantity, market.price, structure.linear
        np.concatenate(demand, out=self._demand)
        np.concatenate((structure.conduct, structure.owner), out=self._players)
        self.charges.fill(0.0)
        if self._own:
            self._use[:] = market.use
            self._limit[:] = market.limit
            if last is not None:
                self._shadow_price[:] = last.shadow_price
        if structure.shared_limit.size:
            self._shared_use[:] = structure.shared_use
            self._tables.limits[at.LIMIT, self._own :] = structure.shared_limit
            if last is not None and last.shared_price.size:
                self.charges[self._own :] = last.shared_price

    def settle(self) -> int | None:
        """The steps that took `production` and `charges` to a checked solution, if any did."""
        found = settle(self._tables, self._tolerance, self._most_steps)
        settled, self._pivot_steps, self._residual = found
        return self._pivot_steps if settled else None

    def equilibrium(self, previous: Array) -> Equilibrium | None:
        """The settled period with the least prices, unless those or its outputs are in doubt."""
        t = self._tables
        own = self._own
        if not price_limits(t):
            return None
        close_accounts(t)
        results = self._results.copy()  # the rows from X on
        least = t.limits[at.LEAST].copy()
        return Equilibrium(
            production=results[0],
            price=t.markets[at.PRICE].copy(),
            profit=t.firms[at.PROFIT].copy(),
            cost_of_change=results[at.CHANGE - at.X],
            previous_production=previous,
            shadow_price=least[:own].reshape(self._limit.shape),
            capacity_shadow_price=results[at.RENT - at.X],
            solver_route=Route.SHORTCUT,
            iterations=self._pivot_steps,
            pivot_steps=self._pivot_steps,
            residual=float(self._residual),
            shared_price=least[own:],
            shared_usage=t.limits[at.USAGE, own:].copy(),
            producer_price=results[at.RECEIVED - at.X],
            tax_revenue=results[at.TAXES - at.X],
        )

    def supported(self, answer: Equilibrium) -> Equilibrium:
        """That `equilibrium`, with prices that support it together."""
        shared = self.charges[self._own :].copy()
        return answer.updated(shadow_price=self._shadow_price.copy(), shared_price=shared)

    def hold(self, firms: NDArray[np.intp], y: Array) -> None:
        """Fix these firms' outputs at y, until the next `load`."""
        hold(self._tables, firms, np.array(y, order="C"))

    def leading(self, firms: NDArray[np.intp]) -> tuple[float, Array] | None:
        """The profit of these held firms once the rest have settled, and its gradient."""
        close_accounts(self._tables)
        gradient = np.empty((firms.size, self.production.shape[1]))
        exists, profit = leaders_margins(self._tables, firms, gradient)
        return (float(profit), gradient) if exists else None
