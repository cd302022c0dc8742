"""The paper's random markets (Gfrerer, Outrata and Valdman, section 7)."""

import numpy as np

from evosim.scenario.reading.size_limits import Limit
from evosim.vi.problem import Array


def draw(firms: int, commodities: int, seed: int) -> dict[str, Array]:
    """Return values by parameter key, each with a leading time axis of length 1."""
    Limit.ENTRIES.enforce(firms * commodities * round(1.5 * commodities + 1))
    random = np.random.default_rng(seed)
    shape = (1, firms, commodities)
    drawn = {
        "demand.quantity": np.full((1, 1), 1000.0 * firms),
        "demand.elasticity": random.uniform(1, 2, (1, commodities)),
        "cost.per_unit": random.uniform(2, 20, shape),
        "cost.elasticity": random.uniform(0.5, 2, shape),
        "cost.scale": random.uniform(0.1, 10, shape),
        "cost.per_change": random.uniform(1, 10, shape),
        "initial": random.uniform(20, 50, shape),
    }
    counts = np.rint(random.uniform(1, 1.5 * commodities + 1, firms)).astype(int)
    applies = np.arange(counts.max()) < counts[:, None]
    use = np.zeros((*applies.shape, commodities))
    use[applies] = random.random((counts.sum(), commodities))
    limit = np.einsum("ipm,im->ip", use, random.uniform(1, 15, shape[1:]))
    drawn["constraints.*.use"] = use[None]
    drawn["constraints.*.limit"] = np.where(applies, limit, np.inf)[None]
    return drawn
