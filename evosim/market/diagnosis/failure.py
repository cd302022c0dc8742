"""What to tell the user when the solver stops without an equilibrium."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market import formulas
from evosim.market.diagnosis.existence import COUNTING, rivalry
from evosim.market.industry import Structure
from evosim.market.model import Market, Names
from evosim.vi.result import Result, Status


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
    """`result.x` holds the outputs at which the solver stopped."""
    one_period = structure and Structure._make(np.asarray(values)[None] for values in structure)
    making = result.x > 0
    makers = rivalry((making | ~making.any(axis=0))[None], one_period)[0]
    isoelastic = True if structure is None else ~structure.linear
    # At exactly 1 the price runs away, and 1/3 may be typed with a last digit too high.
    if (ratio := _price_over_costs(market, result.x) * isoelastic).max() > 1e8 and not (
        market.elasticity * makers <= 1 + 1e-8
    )[ratio.argmax()]:
        remedy = (
            f"The price of {names.commodity[ratio.argmax()]} reached {ratio.max():.0e} times its "
            "producers' costs, where rounding hides which plant is the cheaper. Raise "
            "demand.elasticity, loosen the limits, or add a dear firm without any."
        )
    elif (inelastic := np.flatnonzero((market.elasticity * makers <= 1 + 1e-8) & isoelastic)).size:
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
    return EquilibriumError(
        f"the solver found no equilibrium ({result}, against a tolerance of {tolerance:g}). "
        f"{remedy}"
    )


def _price_over_costs(market: Market, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        dearest = np.abs(formulas.marginal_cost(market, x) * (x != 0)).max(axis=0)
        ratio = formulas.inverse_demand(market, x.sum(axis=0))[0] / dearest
    return np.where(np.isfinite(ratio), ratio, 0.0)
