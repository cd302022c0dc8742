"""Outputs, with their costs, their costs of change and their bounds."""

import numpy as np

from evosim.market import formulas
from evosim.market.assembly.draft import Draft, Reading, Results
from evosim.vi.problem import Array


def add(draft: Draft) -> Results:
    market = draft.industry.market
    firms, commodities = market.floor.shape
    draft.output = output = draft.variables(
        np.ones((firms, commodities), bool),
        lower=market.floor,
        upper=market.capacity,
        kink=market.previous,
        up=market.per_increase,
        down=market.per_decrease,
        cost=market.per_unit,
        slope=(market.cost_elasticity == 1) / market.scale,
        guess=draft.near,
        market=np.arange(commodities),
        share=1 / firms,
    )
    draft.rising_cost(output, market.scale, market.cost_elasticity, 1.0, market.floor)

    def results(found: Reading) -> dict[str, Array]:
        x = found.value(output)
        return {
            "production": x,
            "previous_production": market.previous,
            "cost_of_change": formulas.cost_of_change(market, x),
            "capacity_shadow_price": found.rent(output),
        }

    return results
