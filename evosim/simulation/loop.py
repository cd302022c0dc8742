"""The loop that fills a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from evosim.errors import EquilibriumError
from evosim.progress import progress_bar
from evosim.trajectory.store import Store

if TYPE_CHECKING:
    import xarray as xr

    from evosim.market.model import Equilibrium


def solved(store: Store) -> Iterator[Equilibrium]:
    """Solve and append each period that `store` lacks."""
    scenario = store.run.scenario
    # These import numba, which is slow.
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
