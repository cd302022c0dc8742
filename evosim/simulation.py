"""The time loop."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from evosim.errors import EquilibriumError
from evosim.market.diagnosis.failure import blame_default_initial
from evosim.progress import progress_bar
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.scenario.model import dense
from evosim.scenario.source import ScenarioLike
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.store import MemoryStore, Store
from evosim.trajectory.writer import FileStore

if TYPE_CHECKING:
    import xarray as xr

    from evosim.market.industry import Structure
    from evosim.market.model import Market
    from evosim.market.solver import PeriodSolver
    from evosim.vi.problem import Array


def evolve(store: Store, progress: bool = False) -> None:
    """Solve every period that `store` lacks. Each equilibrium is the next one's start and `a`."""
    from evosim.market.solver import PeriodSolver  # imports numba, which is slow

    scenario = store.run.scenario
    with store, progress_bar("periods", len(scenario.time), progress) as show:
        solver = PeriodSolver(scenario.names, store.run.options)
        for block in scenario.blocks():
            store.begin(block)
            for period, market, structure in block.markets(store.periods):
                try:
                    if store.last is not None:
                        previous = store.last.production
                    elif scenario.initial is not None:
                        previous = dense(scenario.initial, market.floor.shape)
                    else:
                        previous = _default_initial(solver, market, structure)
                        store.set_initial(previous)
                    market = market._replace(previous=previous)
                    store.append(solver.solve(market, structure, store.last))
                except EquilibriumError as error:
                    label = scenario.time.labels[period]
                    raise EquilibriumError(f"In period {label}, {error}") from None
                show(store.periods)


def _default_initial(solver: PeriodSolver, market: Market, structure: Structure | None) -> Array:
    try:
        return solver.solve(market.without_costs_of_change(), structure, None).production
    except EquilibriumError as error:
        if market.per_increase.any() or market.per_decrease.any():
            raise EquilibriumError(blame_default_initial(str(error))) from None
        raise


def simulate(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run a scenario and return its trajectory.

    `scenario` is a built-in name, a path or a mapping shaped like the YAML. `overrides` are written
    as on the command line. `output` is a new file, or a folder, to write to as the run goes.

    Raises `ScenarioError` before any solving if the input is at fault, and `EquilibriumError` if a
    period fails; that error's `trajectory` holds the periods before it.
    """
    run = configure(scenario, read_settings(overrides or ())).resolve(in_memory=output is None)
    if output is None:
        return complete(MemoryStore(run))
    path = Path(output).expanduser()
    is_folder = path.is_dir() or not path.suffix
    return complete(FileStore.create(run, path / FILE_NAME if is_folder else path))


def complete(store: Store) -> xr.Dataset:
    try:
        evolve(store, progress=True)
    except EquilibriumError as error:
        error.trajectory = store.dataset()
        raise
    return store.dataset()
