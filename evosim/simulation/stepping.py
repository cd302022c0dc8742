"""`evosim.Simulation`: a run that is stepped, and steered between its periods."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from evosim.errors import EquilibriumError, EvosimError
from evosim.market.catalogue import RESULTS
from evosim.market.model import Equilibrium, in_period
from evosim.scenario import notices
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.scenario.model import Scenario
from evosim.scenario.source import ScenarioLike
from evosim.scenario.steering import steered, warn_of_new_slips
from evosim.simulation.loop import complete, solved
from evosim.trajectory.datasets import one_period
from evosim.trajectory.opening import new_store, relaid
from evosim.trajectory.store import Store

if TYPE_CHECKING:
    import xarray as xr


class Period:
    """A solved period: its `time`, and each of the trajectory's results as a DataArray."""

    def __init__(self, scenario: Scenario, index: int, answer: Equilibrium, blanks: Any) -> None:
        self._scenario = scenario
        self._answer = answer
        self._blanks = blanks
        self._index = index

    @property
    def time(self) -> Any:
        label = self._scenario.time.coordinate(self._index, self._index + 1)[0]
        return int(label) if isinstance(label, np.integer) else label

    def __getattr__(self, name: str) -> xr.DataArray:
        if name.startswith("_") or name not in RESULTS:
            raise AttributeError(f"A period has no result '{name}'.")
        if name not in self._blanks:
            self._blanks[name] = one_period(self._scenario, name)
        values: Any = np.array(
            getattr(self._answer, name), RESULTS[name].dtype
        )  # a copy: the next period starts from it
        return self._blanks[name].copy(deep=False, data=values)

    def __repr__(self) -> str:
        return f"<evosim period {self.time}>"


class Simulation:
    """A run to step through, and to steer between its periods (docs/topics/steering.md).

    `scenario`, `overrides` and `output` are as in `simulate`, and so are the errors. Iterate over
    it, or call `step`, and `set` parameters in between. An error while solving ends the run, and
    `dataset` still has the periods before it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        overrides: Iterable[str] = (),
        output: str | os.PathLike[str] | None = None,
    ) -> None:
        self._open = False
        self._store = store = _opened(scenario, overrides, output)
        self._run = store.run
        self._answers = solved(store)
        self._blanks = dict[str, Any]()
        self._recent = deque[Equilibrium](maxlen=store.run.scenario.memory)
        self._open = True

    def __iter__(self) -> Iterator[Period]:
        while self._store.periods < len(self._run.scenario.time):
            yield self.step()

    def step(self) -> Period:
        """Solve and store the next period.

        Returns:
            The period: its `time`, and each result, such as `price`, as a DataArray.

        Raises:
            EquilibriumError: The period failed, which ends the run.
            EvosimError: The run has already ended.
        """
        answer = self._advance()
        return Period(self._run.scenario, self._store.periods - 1, answer, self._blanks)

    def set(self, key: str, value: Any, **where: Any) -> None:
        """Give a parameter a value from the next period on, whatever its shifts say.

        Args:
            key: Any key that a shift can target, such as `"capacity"` or `"tax.rate"`.
            value: Its value for one period, in any form that a scenario takes.
            where: `firm`, `region`, `commodity` or a tag, each a name or a list, to set only those.

        Raises:
            ScenarioError: The value is refused. The run is as it was.
            EvosimError: The run has stopped before its end.
        """
        store = self._store
        scenario = self._run.scenario
        if not self._open and store.periods < len(scenario.time):
            raise EvosimError("This run has stopped. Use evosim.branch on its dataset().")
        elapsed = scenario.elapsed
        if store.periods > scenario.since and "duration" in store.block.values:
            row = store.periods - 1 - store.block.first
            elapsed = float(in_period(store.block.values["duration"], row))
        self._run = steered(self._run, store.periods, elapsed, key, value, where)
        now = self._run.scenario.steering
        before = store.run.scenario.steering
        if all(k in before and np.array_equal(v, before[k], True) for k, v in now.items()):
            self._run = store.run  # set and set back, which is no news

    def dataset(self) -> xr.Dataset:
        """The trajectory so far, as `simulate` returns it."""
        return self._store.dataset()

    def close(self) -> None:
        """Leave a run before its end, as leaving a `with` block does. Its file can be resumed."""
        if self._open and self._run is not self._store.run:
            notices.say("what was set after the last solved period is not stored.")
        self._end(GeneratorExit())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        with suppress(Exception):
            self.close()

    def _end(self, error: BaseException | None) -> None:
        if self._open:
            self._open = False
            self._store.end(error)

    def _advance(self) -> Equilibrium:
        if not self._open:
            raise EvosimError("This run has ended. Use evosim.branch on its dataset() to go on.")
        try:
            if self._run is not self._store.run:
                self._change_course()
            self._recent.append(answer := next(self._answers))
        except BaseException as error:
            self._end(error)
            if isinstance(error, EquilibriumError):
                error.trajectory = self.dataset()
            raise
        if self._store.periods == len(self._run.scenario.time):
            self._end(None)
        return answer

    def _change_course(self) -> None:
        old = self._store.run.scenario
        new = self._run.scenario
        store = self._store
        if (old.steering.keys(), old.other_owners) != (new.steering.keys(), new.other_owners):
            warn_of_new_slips(old, new)
            store = self._store = relaid(store, self._run)
            self._blanks = {}  # the units may have changed
            self._recent.extend(store.recall(k) for k in range(store.periods)[-new.memory :])
        store.run = self._run
        store.recall = dict(enumerate(self._recent, store.periods - len(self._recent))).__getitem__
        self._answers = solved(store)


def _opened(
    scenario: ScenarioLike, overrides: Iterable[str], output: str | os.PathLike[str] | None
) -> Store:
    run = configure(scenario, read_settings(overrides or ())).resolve(in_memory=output is None)
    return new_store(run, output)


def simulate(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run a scenario and return its trajectory.

    Args:
        scenario: A built-in name, the path of a YAML file or of a folder with a scenario.yaml,
            or a mapping shaped like the YAML (docs/topics/scenario.md).
        overrides: Settings written as on the command line, such as
            `["scenario.cost.per_change=2", "solver=paper"]`.
        output: A new file, or a folder, to write to as the run goes. By default nothing is written.

    Returns:
        Every period's results and inputs (docs/reference/trajectory.md).

    Raises:
        ScenarioError: The input is at fault. Nothing has been solved.
        EquilibriumError: A period failed. The error's `trajectory` holds the periods before it.
        TrajectoryError: `output` already holds a run, or cannot be written.
    """
    return complete(_opened(scenario, overrides, output))
