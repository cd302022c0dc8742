"""Outputs, with their costs, their costs of change and their bounds."""

import numpy as np

from evosim.market import formulas
from evosim.market.assembly.draft import Draft, Offers, Reading, Results
from evosim.vi.problem import Array


def add(draft: Draft) -> Results:
    window, market = draft.window, draft.window.market
    (periods, firms, commodities), duration = window.shape, window.duration[:, None, None]
    draft.output = output = draft.variables(
        "output",
        np.ones(window.shape, bool),
        lower=market.floor,
        upper=market.capacity,
        kink=market.previous,
        up=market.per_increase / duration,
        down=market.per_decrease / duration,
        cost=market.per_unit,
        slope=(market.cost_elasticity == 1) / market.scale,
        guess=market.previous,
        firm=draft.firm,
        gauge=draft.overall,
        share=1 / firms,
    )
    draft.rising_cost(output, market.scale, market.cost_elasticity, market.floor)
    draft.meanings["output"] = ("firm", "commodity"), "floor", "capacity"
    draft.supply = [(output, 1.0)]
    firm, commodity = np.divmod(np.arange(firms * commodities), commodities)
    draft.offers = Offers(firm, 0 * firm, commodity, [(output.reshape(periods, -1), 1.0)])

    def results(found: Reading) -> dict[str, Array]:
        x = found.value(output)
        change = formulas.cost_of_change(market, x)
        running = formulas.production_cost(x, market.per_unit, market.scale, market.cost_elasticity)
        return {
            "production": x,
            "previous_production": market.previous,
            "cost_of_change": change,
            "capacity_shadow_price": found.rent(output),
            "profit": -(duration * running + change).sum(axis=2),
            "tax_revenue": duration * window.structure.tax_per_unit * x,
        }

    return results
