"""The loop that fills a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from evosim.errors import EquilibriumError
from evosim.jit.lanes import WIDTH
from evosim.market.options import SolverOptions
from evosim.progress import progress_bar
from evosim.trajectory.store import Store

if TYPE_CHECKING:
    import xarray as xr

    from evosim.market.model import Equilibrium
    from evosim.scenario.configuration import Run

TINY_PERIOD, TINY_RUN = 24, 1000  # unknowns


def is_tiny(run: Run) -> bool:
    """Whether Python alone would finish it in about the time that loading numba takes."""
    scenario = run.scenario
    names = run.scenario.names
    unknowns = len(names.firm) * (len(names.commodity) + len(names.constraint))
    small = len(names.commodity) <= WIDTH and unknowns <= TINY_PERIOD
    simple = run.options == SolverOptions() and "leader" not in scenario.inputs
    return (
        small and simple and unknowns * len(scenario.time) <= TINY_RUN and not scenario.in_windows
    )


def solved(store: Store) -> Iterator[Equilibrium]:
    """Solve and append each period that `store` lacks."""
    scenario = store.run.scenario
    if scenario.in_windows:
        from evosim.simulation.windows import in_windows as periods
    else:
        from evosim.simulation.periods import one_by_one as periods
    try:
        for answer in periods(store):
            store.append(answer)
            yield answer
    except EquilibriumError as error:
        label = scenario.time.labels[store.periods]
        raise EquilibriumError(f"In period {label}, {error}") from None


def evolve(store: Store, progress: bool = False) -> None:
    with store, progress_bar("periods", len(store.run.scenario.time), progress) as show:
        for _ in solved(store):
            show(store.periods)


def complete(store: Store) -> xr.Dataset:
    try:
        evolve(store, progress=True)
    except EquilibriumError as error:
        error.trajectory = store.dataset()
        raise
    return store.dataset()
