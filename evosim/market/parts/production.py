"""Outputs, with their costs, their costs of change and their bounds."""

import numpy as np

from evosim.market import formulas, reach
from evosim.market.assembly.draft import Draft, Offers, Reading, Results
from evosim.market.assembly.forces import ABSENT, Numbers
from evosim.vi.problem import Array

DIMS = ("firm", "commodity")


def add(draft: Draft) -> Results:
    window, market, values = draft.window, draft.window.market, draft.window.values
    (periods, firms, commodities), duration = window.shape, window.duration[:, None, None]
    built, building = draft.additions.get("capacity", (0.0, None))
    capacity, share = market.capacity + built, values.get("availability", 1.0)
    if "availability" in values:
        capacity = reach.available(values["availability"], capacity)
    expanding = False if building is None else (building != ABSENT) & (share > 0)
    most = np.where(expanding, np.inf, capacity)
    lower, upper = _first_ramps(draft, most)
    # The first period's change is measured from a constant, so its kink is on the output itself.
    first = (np.arange(periods) == 0)[:, None, None] * window.anchored / duration
    draft.output = output = draft.variables(
        "output",
        np.ones(window.shape, bool),
        lower=lower,
        upper=upper,
        kink=market.previous,
        up=market.per_increase * first,
        down=market.per_decrease * first,
        cost=market.per_unit,
        slope=(market.cost_elasticity == 1) / market.scale,
        guess=market.previous,
        firm=draft.firm,
        gauge=draft.overall,
        share=1 / firms,
    )
    draft.rising_cost(output, market.scale, market.cost_elasticity, market.floor)
    draft.meanings["output"] = (
        DIMS,
        lambda: np.where(lower > market.floor, "max_decrease", "floor"),
        lambda: np.where(
            upper < most, "max_increase", np.where(share < 1, "availability", "capacity")
        ),
    )
    if building is not None:
        limits = draft.limits("capacity", DIMS, expanding & np.isfinite(capacity), capacity, False)
        draft.add(limits, output)
        draft.add(limits, building, -share)
    changes = _later_changes(draft) if periods > 1 else None
    draft.supply = [(output, 1.0)]
    firm, commodity = np.divmod(np.arange(firms * commodities), commodities)
    draft.offers = Offers(firm, 0 * firm, commodity, [(output.reshape(periods, -1), 1.0)])

    def results(found: Reading) -> dict[str, Array]:
        x, previous = found.value(output), market.previous
        if changes is not None:
            still, bounds = (changes != ABSENT) & (found.value(changes) == 0), (lower, upper)
            low, high = (np.broadcast_to(each, x.shape) for each in bounds)
            for k in range(1, periods):  # to the last digit, as in a single period
                x[k] = np.where(still[k], np.minimum(np.maximum(x[k - 1], low[k]), high[k]), x[k])
            previous = np.concatenate([previous, x[:-1]])
        change = formulas.cost_of_change(market._replace(previous=previous), x)
        running = formulas.production_cost(x, market.per_unit, market.scale, market.cost_elasticity)
        rent = found.rent(output)
        if "max_increase" in values:
            rent[0] *= most[0] < (market.previous + values["max_increase"])[0]
        return {
            "production": x,
            "previous_production": previous,
            "cost_of_change": change,
            "capacity_shadow_price": share
            * (rent if building is None else rent + found.price(limits)),
            "profit": -(duration * running + change).sum(axis=2),
            "tax_revenue": duration * window.structure.tax_per_unit * x,
        }

    return results


def _first_ramps(draft: Draft, most: Array) -> tuple[Array, Array]:
    window, market = draft.window, draft.window.market
    ramps = {
        key: window.values[key][0]
        for key in ("max_increase", "max_decrease")
        if key in window.values
    }
    if not (ramps and window.anchored):
        return market.floor, most
    lower, upper = (each + np.zeros(window.shape) for each in (market.floor, most))
    lower[0], upper[0] = reach.within_ramps(lower[0], upper[0], market.previous[0], ramps)
    return lower, upper


def _later_changes(draft: Draft) -> Numbers:
    window, market, output = draft.window, draft.window.market, draft.output
    rise, fall = window.values["max_increase"], window.values["max_decrease"]
    felt = (market.per_increase + market.per_decrease > 0) | np.isfinite(rise) | np.isfinite(fall)
    felt = draft.everywhere(felt) & (np.arange(window.periods) > 0)[:, None, None]
    duration = window.duration[:, None, None]
    changes = draft.variables(
        "change",
        felt,
        lower=-fall,
        upper=rise,
        up=market.per_increase / duration,
        down=market.per_decrease / duration,
        firm=draft.firm,
        gauge=draft.overall,
        share=1 / window.shape[1],
    )
    draft.meanings["change"] = DIMS, "max_decrease", "max_increase"
    rows = draft.rows("step", felt)
    draft.add(rows, changes, -1.0)
    draft.add(rows, output)
    draft.add(rows[1:], output[:-1], -1.0)
    return changes
