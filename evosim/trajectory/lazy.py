"""Arrays whose values are read only when they are used."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from evosim.trajectory.stamps import Stamp

Key = tuple[Any, ...]  # for each dimension by itself: a position, a slice or an array of positions


class _Backend(xr.backends.BackendArray):
    def __init__(self, read: Callable[[Key], np.ndarray], like: Any) -> None:
        self.read = read
        self.shape = like.shape
        self.dtype = like.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)


def guarded(variable: xr.Variable, stamp: Stamp) -> xr.Variable:
    """A file's lazy variable, which refuses to be read once the file holds something else."""
    lazy: Any = indexing.LazilyIndexedArray(_Backend(partial(_verified, variable, stamp), variable))
    cached = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))  # as `open_dataset` does
    return xr.Variable(variable.dims, cached, variable.attrs)


def _verified(variable: xr.Variable, stamp: Stamp, key: Key) -> np.ndarray:
    stamp.verify()
    return variable[key].values


@dataclass(frozen=True, eq=False, repr=False)
class LazyRuns(indexing.ExplicitlyIndexedNDArrayMixin):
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

    def get_duck_array(self) -> np.ndarray:
        values = np.empty(self.shape, self.dtype)
        for slot, run in np.ndenumerate(self.runs):
            values[(*slot, ...)] = _outer(self.read(int(run)), self.within)
        return values

    def __getitem__(self, indexer: Any) -> Self:
        return self._narrowed(indexer.tuple)

    def _oindex_get(self, indexer: Any) -> Self:
        return self._narrowed(indexer.tuple)

    def _vindex_get(self, indexer: Any) -> Any:
        of_runs, of_own = self._split(indexer.tuple)
        if not all(isinstance(key, slice) for key in of_own):
            return self._general().vindex[indexer]
        runs = indexing.NumpyIndexingAdapter(self.runs).vindex[indexing.VectorizedIndexer(of_runs)]
        return replace(self, runs=np.asarray(runs), within=self._within(of_own))

    def transpose(self, order: Sequence[int]) -> Any:
        of_runs, of_own = self._split(tuple(order))
        if of_own != tuple(range(self.runs.ndim, self.ndim)):
            return self._general().transpose(order)
        return replace(self, runs=self.runs.transpose(of_runs))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it cannot be changed, and copying would take every run's header along

    def __repr__(self) -> str:
        return f"LazyRuns(shape={self.shape})"

    def _split(self, key: Key) -> tuple[Key, Key]:
        return key[: self.runs.ndim], key[self.runs.ndim :]

    def _narrowed(self, key: Key) -> Self:
        of_runs, of_own = self._split(key)
        return replace(self, runs=_outer(self.runs, of_runs), within=self._within(of_own))

    def _within(self, key: Key) -> tuple[int | range | np.ndarray, ...]:
        keys = iter(key)
        return tuple(at if isinstance(at, int) else _among(at, next(keys)) for at in self.within)

    def _values(self, key: Key) -> np.ndarray:
        return self._narrowed(key).get_duck_array()

    def _general(self) -> indexing.LazilyIndexedArray:
        return indexing.LazilyIndexedArray(_Backend(self._values, self))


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
