"""What to tell the user when the solver stops without an equilibrium."""

import numpy as np

from evosim.errors import EquilibriumError, listing
from evosim.market.industry import Structure
from evosim.market.model import Market, Names
from evosim.vi.result import Result, Status


def unsolved(
    market: Market, structure: Structure | None, result: Result, names: Names, tolerance: float
) -> EquilibriumError:
    """`result.x` holds the outputs at which the solver stopped."""
    makers = np.maximum((result.x > 0).sum(axis=0), 1)
    isoelastic = True if structure is None else ~structure.linear
    if (inelastic := np.flatnonzero((market.elasticity * makers <= 1) & isoelastic)).size:
        remedy = f"Demand for {listing(names.commodity[j] for j in inelastic)} is so inelastic "
        remedy += "that there may be none: raise demand.elasticity, or set a floor."
    elif result.status is Status.ITERATION_LIMIT and result.residual > 1e-12:
        remedy = "Raise solver.max_iterations, or use the default solver."
    else:
        remedy = "Use the default solver, or check the inputs for extreme values."
    return EquilibriumError(
        f"the solver found no equilibrium ({result}, against a tolerance of {tolerance:g}). "
        f"{remedy}"
    )
