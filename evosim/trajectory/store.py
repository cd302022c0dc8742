"""Where the time loop puts its results: the common part, and the store that stays in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from evosim.errors import EvosimError
from evosim.market.catalogue import RESULTS
from evosim.market.compiled import cores
from evosim.market.model import Equilibrium
from evosim.scenario.configuration import Run
from evosim.scenario.model import dense
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.size_limits import Limit
from evosim.trajectory import layout
from evosim.trajectory.datasets import to_dataset
from evosim.vi.problem import Array

if TYPE_CHECKING:
    import xarray as xr

LARGE = 500_000  # outputs, from which threads share the wait for a period's fresh memory


@dataclass
class Tally:
    """Running totals for a summary, so that nothing needs to be read back."""

    first: Equilibrium | None = None
    periods: int = 0
    iterations: int = 0
    residual: float = 0.0
    flagged: int = 0

    def add(self, equilibrium: Equilibrium) -> None:
        self.first = self.first or equilibrium
        self.periods += 1
        self.iterations += equilibrium.iterations
        self.residual = max(self.residual, equilibrium.residual)
        self.flagged += equilibrium.nash_gap > 0


class Store(ABC):
    """Takes a block of inputs, then its periods' equilibria. On exit it records how the run ended.

    `periods` counts whole periods, and `last` is the latest of them. One that was opened with
    some periods in it can `recall` those. `initial` is None until it is known.
    """

    recall: Callable[[int], Equilibrium]

    def __init__(self, run: Run) -> None:
        self.run = run
        self.periods = 0
        self.last: Equilibrium | None = None
        self.tally = Tally()
        scenario = run.scenario
        shape = scenario.shape(("firm", "commodity"))
        self.initial = None if scenario.initial is None else dense(scenario.initial, shape)
        self._threads = (run.options.threads or cores.own()) if prod(shape) >= LARGE else 1

    def begin(self, block: Block) -> None:
        columns = self._columns(block)
        self._first = block.first
        self.block = block
        for name, values in layout.block_values(self.run.scenario, block).items():
            if name in columns:
                columns[name][...] = self._encoded(name, values)
        self._results = [(name, columns[name]) for name in RESULTS if name in columns]

    def append(self, equilibrium: Equilibrium) -> None:
        row = self.periods - self._first
        if self._threads == 1:
            for name, column in self._results:
                column[row] = getattr(equilibrium, name)
        else:
            self._append_in_threads(equilibrium, row)
        self.tally.add(equilibrium)
        self.last = equilibrium
        self.periods += 1

    def _append_in_threads(self, equilibrium: Equilibrium, row: int) -> None:
        def put(result: tuple[str, np.ndarray]) -> None:
            name, column = result
            column[row] = getattr(equilibrium, name)

        list(cores.threaded_map(self._threads)(put, self._results))

    def inherit(self, records: Mapping[str, np.ndarray], initial: Array) -> None:
        """Begin with these periods, which have every variable that runs along time."""
        count = len(records["time"])
        length = self.run.scenario.block_length
        for first in range(0, count, length):
            last = min(first + length, count)
            columns = self._columns(Block(first, last, {}))
            for name, values in records.items():
                columns[name][...] = self._encoded(name, values[first:last])
            self._first = first
            self.periods = last
        self.start_from(initial)
        self.remember({name: records[name] for name in RESULTS if name in records})

    def remember(self, results: Mapping[str, np.ndarray]) -> None:
        """Be able to `recall` the periods so far from these arrays."""
        scenario = self.run.scenario
        absent: dict[str, Any] = {
            name: np.zeros(scenario.shape(scenario.present(result.dims)))
            for name, result in RESULTS.items()
            if not result.only_with
        }

        def recall(period: int) -> Equilibrium:
            found: dict[str, Any] = {
                name: np.array(values[period], RESULTS[name].dtype)
                for name, values in results.items()
            }
            return Equilibrium(**{**absent, **found})

        self.recall = recall
        self.last = recall(self.periods - 1)

    def start_from(self, production: Array) -> None:
        """Record the outputs before the first period, once they are solved for."""
        self.initial = production
        self._keep_initial(production)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.end(error)

    def end(self, error: BaseException | None) -> None:
        """Record how the run ended. Anything that is no `Exception` is an interruption."""
        if error is None:
            self._finish("complete", "")
        elif isinstance(error, Exception):
            self._finish("failed", str(error) if isinstance(error, EvosimError) else repr(error))
        else:
            self._finish("interrupted", "")

    def _encoded(self, name: str, values: np.ndarray) -> np.ndarray:
        return values

    @abstractmethod
    def _keep_initial(self, production: Array) -> None: ...

    @abstractmethod
    def dataset(self) -> xr.Dataset:
        """The periods so far."""

    @abstractmethod
    def _columns(self, block: Block) -> Mapping[str, np.ndarray]:
        """Room for the block's records, by variable."""

    @abstractmethod
    def _finish(self, status: str, cause: str) -> None: ...


class MemoryStore(Store):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.variables = layout.variables(run.scenario)
        self.attrs = layout.attributes(run)
        empty = {name: v.data for name, v in self.variables.items() if v.dims[:1] == ("time",)}
        shapes = {name: (len(run.scenario.time), *data.shape[1:]) for name, data in empty.items()}
        Limit.RESULTS.enforce(sum(map(prod, shapes.values())))
        self.records = {name: np.empty(shapes[name], data.dtype) for name, data in empty.items()}

    def _keep_initial(self, production: Array) -> None:
        self.variables["initial"].data[...] = production

    def _columns(self, block: Block) -> Mapping[str, np.ndarray]:
        return {name: values[block.first : block.last] for name, values in self.records.items()}

    def _finish(self, status: str, cause: str) -> None:
        self.attrs |= {"status": status, "cause": cause}

    def dataset(self) -> xr.Dataset:
        filled = {name: values[: self.periods] for name, values in self.records.items()}
        so_far = to_dataset(self.variables, filled, self.attrs)
        # A run that goes on still reads these arrays.
        return so_far.copy(deep=True) if self.attrs["status"] == "running" else so_far
