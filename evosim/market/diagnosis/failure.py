"""What to tell the user when the solver stops without an equilibrium."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market import formulas
from evosim.market.diagnosis.existence import COUNTING, equivalent_firms
from evosim.market.industry import Structure
from evosim.market.model import Market, Names
from evosim.vi.problem import Array
from evosim.vi.result import Result, Status

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft

RUNAWAY = 1e8  # a price so many times the costs hides their differences in its rounding


def blame_default_initial(cause: str) -> str:
    """For a `cause` that arose without the market's costs of change."""
    return (
        "the default `initial`, the equilibrium without costs of change, is what fails. Give "
        f"`initial`, the outputs before the first period. Without those costs, {cause}"
    )


@contextmanager
def default_initial(market: Market) -> Iterator[None]:
    """Say so if what fails is the search for the outputs before the first period."""
    try:
        yield
    except EquilibriumError as error:
        if market.per_increase.any() or market.per_decrease.any():
            raise EquilibriumError(blame_default_initial(str(error))) from None
        raise


def unsolved(
    market: Market, structure: Structure | None, result: Result, names: Names, tolerance: float
) -> EquilibriumError:
    """For a single period. `result.x` holds the outputs at which the solver stopped."""
    makers = _makers(result.x, structure)
    isoelastic = True if structure is None else ~structure.linear
    # At exactly 1 the price runs away, and 1/3 may be typed with a last digit too high.
    too_few = market.elasticity * makers <= 1 + 1e-8
    inelastic = np.flatnonzero(too_few & isoelastic)
    markup = np.where(isoelastic, _price_over_costs(market, result.x), 0.0)
    dearest = markup.argmax()
    if markup[dearest] > RUNAWAY and not too_few[dearest]:
        remedy = (
            f"The price of {names.commodity[dearest]} reached {markup[dearest]:.0e} times its "
            "producers' costs, where rounding hides which plant is the cheaper. Raise "
            "demand.elasticity, loosen the limits, or add a dear firm without any."
        )
    elif inelastic.size:
        first = inelastic[0]
        counting = "" if structure is None else COUNTING
        remedy = (
            f"Demand for {listing(names.commodity[j] for j in inelastic)} is so inelastic that "
            f"there may be none: with {makers[first]:.4g} making {names.commodity[first]}"
            f"{counting}, the shares that firms are willing to hold may not add up to 1. "
            f"Raise demand.elasticity above {1 / makers[first]:.4g}, or set a floor."
        )
    elif result.status is Status.ITERATION_LIMIT and result.residual > 1e-12:
        remedy = "Raise solver.max_iterations, or use the default solver."
    else:
        remedy = "Use the default solver, or check the inputs for extreme values."
    return _gave_up(result, tolerance, remedy)


def unplanned(draft: Draft, result: Result, names: Names, tolerance: float) -> EquilibriumError:
    """For a window whose limits do not clash."""
    markets = draft.markets
    curves = markets.demand.market
    inelastic = markets.present & ~markets.demand.linear & (curves.elasticity <= 1)
    remedy = "Raise solver.max_iterations, or check for extreme values."
    if inelastic.any():  # blame the market that has shrunk the most
        supplied = np.where(inelastic, result.x[markets.effective_total] / curves.quantity, np.inf)
        _, region, commodity = np.unravel_index(supplied.argmin(), supplied.shape)
        where = f" in {names.region[region]}" if names.region else ""
        remedy = (
            f"Demand for {names.commodity[commodity]}{where} may be too inelastic for the few "
            "owners that can reach it: raise demand.elasticity, lower their conduct, or use linear "
            "demand."
        )
    return _gave_up(result, tolerance, remedy)


def _gave_up(result: Result, tolerance: float, remedy: str) -> EquilibriumError:
    return EquilibriumError(
        f"the solver found no equilibrium ({result}, against a tolerance of {tolerance:g}). "
        f"{remedy}"
    )


def _makers(x: Array, structure: Structure | None) -> Array:
    """The `equivalent_firms` that make each commodity. Where none does, all of them count."""
    making = x > 0
    counted = making | ~making.any(axis=0)
    if structure is not None:
        structure = Structure._make(np.asarray(values)[None] for values in structure)
    return equivalent_firms(counted[None], structure)[0]


def _price_over_costs(market: Market, x: Array) -> Array:
    with np.errstate(all="ignore"):
        dearest = np.abs(formulas.marginal_cost(market, x) * (x != 0)).max(axis=0)
        ratio = formulas.inverse_demand(market, x.sum(axis=0))[0] / dearest
    return np.where(np.isfinite(ratio), ratio, 0.0)
