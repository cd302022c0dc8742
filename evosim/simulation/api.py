"""`evosim.simulate`, and the loop that fills a store."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from evosim.errors import EquilibriumError
from evosim.progress import progress_bar
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.scenario.source import ScenarioLike
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.store import MemoryStore, Store
from evosim.trajectory.writer import FileStore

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
