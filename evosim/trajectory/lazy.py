"""Arrays whose values are read only when they are used."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from evosim.trajectory import xarray_internals
from evosim.trajectory.stamps import Stamp
from evosim.trajectory.xarray_internals import Key, LazyArray, Read


class _Backend(xr.backends.BackendArray):
    def __init__(self, read: Read, like: Any) -> None:
        self.read = read
        self.shape = like.shape
        self.dtype = like.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return xarray_internals.read_outer(key, self.shape, self.read)


def guarded(variable: xr.Variable, stamp: Stamp) -> xr.Variable:
    """A file's lazy variable, which refuses to be read once the file holds something else."""
    backend = _Backend(partial(_verified, variable, stamp), variable)
    return xr.Variable(variable.dims, xarray_internals.as_opened(backend), variable.attrs)


def _verified(variable: xr.Variable, stamp: Stamp, key: Key) -> np.ndarray:
    stamp.verify()
    return variable[key].values


@dataclass(frozen=True, eq=False, repr=False)
class LazyRuns(LazyArray):
    """One variable of many runs. `read(run)` gives all of one run's values.

    The first dimensions are those of `runs`, and the others those of `within`, which has the
    positions chosen along each of a run's own. xarray's lazy array would not do: once `grid()` has
    indexed it, it spells out the position of every value, which takes more memory than the values.
    """

    read: Callable[[int], np.ndarray]
    kind: np.dtype
    runs: np.ndarray
    within: tuple[int | range | np.ndarray, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.runs.shape, *(len(at) for at in self.within if not isinstance(at, int)))

    def load(self) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)
        for slot, run in np.ndenumerate(self.runs):
            values[(*slot, ...)] = _outer(self.read(int(run)), self.within)
        return values

    def narrowed(self, key: Key) -> Self:
        of_runs, of_own = self._split(key)
        return replace(self, runs=_outer(self.runs, of_runs), within=self._within(of_own))

    def picked(self, key: Key) -> Self | None:
        of_runs, of_own = self._split(key)
        if not all(isinstance(each, slice) for each in of_own):
            return None
        runs = xarray_internals.pointwise(self.runs, of_runs)
        return replace(self, runs=runs, within=self._within(of_own))

    def backend(self) -> _Backend:
        return _Backend(self._values, self)

    def transpose(self, order: Sequence[int]) -> Any:
        of_runs, of_own = self._split(tuple(order))
        if of_own != tuple(range(self.runs.ndim, self.ndim)):
            return xarray_internals.lazily_indexed(self.backend()).transpose(order)
        return replace(self, runs=self.runs.transpose(of_runs))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it cannot be changed, and copying would take every run's header along

    def __repr__(self) -> str:
        return f"LazyRuns(shape={self.shape})"

    def _split(self, key: Key) -> tuple[Key, Key]:
        return key[: self.runs.ndim], key[self.runs.ndim :]

    def _within(self, key: Key) -> tuple[int | range | np.ndarray, ...]:
        keys = iter(key)
        return tuple(at if isinstance(at, int) else _among(at, next(keys)) for at in self.within)

    def _values(self, key: Key) -> np.ndarray:
        return self.narrowed(key).load()


def _among(positions: range | np.ndarray, key: Any) -> int | range | np.ndarray:
    if isinstance(key, slice):
        return positions[key]
    return np.asarray(positions)[key] if np.ndim(key) else int(positions[key])


def _outer(values: np.ndarray, key: Key) -> np.ndarray:
    """Index each dimension by itself, as xarray does."""
    for axis, at in reversed(list(enumerate(key))):
        if isinstance(at, range):
            at = slice(at.start, at.stop, at.step) if at.step > 0 else np.array(at, int)
        values = values[(*[slice(None)] * axis, at, ...)]
    return values
