"""One market after another, where nothing ties a period to the next but outputs and reserves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evosim.errors import EquilibriumError
from evosim.market import myopic, support
from evosim.market.diagnosis.failure import default_initial
from evosim.market.industry import Structure
from evosim.market.model import Equilibrium, Market, in_period
from evosim.market.solver import PeriodSolver
from evosim.scenario.period_markets import Block
from evosim.scenario.steering import checked_blocks
from evosim.trajectory.store import Store
from evosim.vi.problem import Array


def one_by_one(store: Store) -> Iterator[Equilibrium]:
    """The periods that `store` lacks. Each must be appended before the next is asked for."""
    scenario = store.run.scenario
    solver = PeriodSolver(scenario.names, store.run.options)
    limits = [key for key in support.MYOPIC if key in scenario.inputs]
    for block in checked_blocks(store.run):
        store.begin(block)
        for _, market, structure in block.markets(store.periods):
            if store.initial is None:
                store.start_from(_default_initial(solver, store, block, market, structure, limits))
            assert store.initial is not None
            previous = store.last.production if store.last else store.initial
            market = market._replace(previous=previous)
            yield _limited(solver, store, block, market, structure, limits)


def _default_initial(
    solver: PeriodSolver,
    store: Store,
    block: Block,
    market: Market,
    structure: Structure | None,
    keys: list[str],
) -> Array:
    """The first period's outputs if changing them were free, and limited by no ramp."""
    without_ramps = [key for key in keys if key not in ("max_increase", "max_decrease")]
    free = market.without_costs_of_change()
    with default_initial(market):
        return _limited(solver, store, block, free, structure, without_ramps).production


def _limited(
    solver: PeriodSolver,
    store: Store,
    block: Block,
    market: Market,
    structure: Structure | None,
    keys: list[str],
) -> Equilibrium:
    """The next period, within the bounds that these of the `MYOPIC` keys put on it."""
    last = store.last
    period = store.periods
    if not keys:
        return solver.solve(market, structure, last)
    extracted = last.get("cumulative_production") if last and "reserves" in keys else 0.0
    values = {key: in_period(block.values[key], period - block.first) for key in keys}
    limited = myopic.MyopicPeriod(market, values, extracted)
    try:
        if not limited.has_room:
            raise EquilibriumError("the limits on some output contradict each other.")
        return limited.restored(solver.solve(limited.market, structure, last))
    except EquilibriumError:
        from evosim.simulation.windows import explain_period

        stocks = {"cumulative_production": np.asarray(extracted)}
        window = block.window(period, period + 1).after(market.previous, stocks)
        explain_period(store, replace(window, anchored=store.initial is not None))
        raise
