"""The time loop."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from evosim.errors import EquilibriumError
from evosim.market.diagnosis.failure import blame_default_initial
from evosim.progress import progress_bar
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.scenario.source import ScenarioLike
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.store import MemoryStore, Store
from evosim.trajectory.writer import FileStore

if TYPE_CHECKING:
    import xarray as xr

    from evosim.market.model import Equilibrium, Market


# A window starts from the last one's plan, which is not stored. So every so many start afresh, and
# a resumed run solves again from the latest of those.
WARM_WINDOWS = 32


def evolve(store: Store, progress: bool = False) -> None:
    """Solve every period that `store` lacks. Each equilibrium is the next one's start and `a`."""
    scenario = store.run.scenario
    with store, progress_bar("periods", len(scenario.time), progress) as show:
        try:
            for answer in (_in_windows if scenario.in_windows else _one_by_one)(store):
                store.append(answer)
                show(store.periods)
        except EquilibriumError as error:
            label = scenario.time.labels[store.periods]
            raise EquilibriumError(f"In period {label}, {error}") from None


def _one_by_one(store: Store) -> Iterator[Equilibrium]:
    from evosim.market.solver import PeriodSolver  # imports numba, which is slow

    solver = PeriodSolver(store.run.scenario.names, store.run.options)
    for block in store.run.scenario.blocks():
        store.begin(block)
        for _, market, structure in block.markets(store.periods):
            if store.initial is None:
                with _default_initial(market) as free:
                    store.start_from(solver.solve(free, structure, None).production)
            previous = store.last.production if store.last else store.initial
            assert previous is not None
            yield solver.solve(market._replace(previous=previous), structure, store.last)


def _in_windows(store: Store) -> Iterator[Equilibrium]:
    from evosim.market.planner import Planner

    scenario, planner = store.run.scenario, Planner(store.run.scenario.names, store.run.options)
    again = store.periods - store.periods % WARM_WINDOWS
    last = store.recall(again - 1) if again else None
    for block in scenario.blocks():
        store.begin(block)
        for period in range(max(block.first, again), block.last):
            labels = scenario.time.labels[period : period + 1]
            if period % WARM_WINDOWS == 0:
                planner.forget()
            if period == 0 and scenario.initial is None:
                window = block.window(0, 1)
                with _default_initial(window.market) as free:
                    start = planner.plan(replace(window, market=free), 0, labels)[0]
                store.start_from(start.production)
            previous = last.production if last else store.initial
            [last] = planner.plan(block.window(period, period + 1, previous), 1, labels)
            if period >= store.periods:
                yield last


@contextmanager
def _default_initial(market: Market) -> Iterator[Market]:
    try:
        yield market.without_costs_of_change()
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
