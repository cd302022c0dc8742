"""All that evosim uses of xarray's private interface, for which its version has an upper bound.

Importing this imports xarray, so a run does it only once a Dataset is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

Key = tuple[Any, ...]  # for each dimension by itself: a position, a slice or an array of positions
Read = Callable[[Key], np.ndarray]
Parts = tuple[tuple[str, ...], np.ndarray, dict[str, str]]  # a variable's dims, values and attrs


def unchecked_dataset(
    data: Mapping[str, Parts], coordinates: Mapping[str, Parts], attrs: dict[str, Any]
) -> xr.Dataset:
    """The public constructor would merge and align these, which costs as much as a small run."""
    variables: dict[Any, xr.Variable] = {name: _variable(*parts) for name, parts in data.items()}
    indexes: dict[Any, Any] = {}
    for name, (dims, values, own_attrs) in coordinates.items():
        if dims == (name,):
            labels = pd.Index(values, values.dtype, copy=False, name=name)
            indexes[name] = xr.indexes.PandasIndex(labels, name, values.dtype, fastpath=True)
            variables[name] = _index_variable(name, labels, values.dtype, own_attrs)
        else:
            variables[name] = _variable(dims, values, own_attrs)
    sizes: dict[Any, int] = {}
    for dims, values, _ in (*data.values(), *coordinates.values()):
        sizes.update(zip(dims, values.shape, strict=True))
    return xr.Dataset._construct_direct(variables, set(coordinates), sizes, attrs, indexes)


def _variable(dims: tuple[str, ...], values: np.ndarray, attrs: dict[str, str]) -> xr.Variable:
    return _filled(xr.Variable, dims, values, attrs) if dims else xr.Variable(dims, values, attrs)


def _index_variable(
    dim: str, labels: pd.Index, dtype: np.dtype, attrs: dict[str, str]
) -> xr.Variable:
    adapter = copy(_blank_adapter(dtype))
    adapter.array = labels
    return _filled(xr.IndexVariable, (dim,), adapter, attrs)


def _filled(
    kind: type[xr.Variable], dims: tuple[str, ...], data: Any, attrs: dict[str, str]
) -> xr.Variable:
    """Even with `fastpath`, the constructors would test the data and the dimensions."""
    variable = kind.__new__(kind)
    variable._dims = dims
    variable._data = data
    variable._attrs = attrs
    variable._encoding = None
    return variable


@cache
def _blank_adapter(dtype: np.dtype) -> Any:
    """What holds an index in a variable. A new one would try to read every name as a date."""
    return indexing.PandasIndexingAdapter(pd.Index([], dtype), dtype)


def is_lazy(variable: xr.Variable) -> bool:
    """Whether it is read from files when used."""
    if isinstance(variable, xr.IndexVariable):
        return False
    return not variable._in_memory and variable.chunks is None


def keep_once_read(variable: xr.Variable) -> None:
    """Have a lazy variable hold on to its values."""
    variable.data = indexing.MemoryCachedArray(variable._data)


def as_opened(backend: xr.backends.BackendArray) -> Any:
    """The data of a lazy variable, wrapped as `open_dataset` does."""
    lazy: Any = lazily_indexed(backend)
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def lazily_indexed(backend: xr.backends.BackendArray) -> indexing.LazilyIndexedArray:
    return indexing.LazilyIndexedArray(backend)


def read_outer(indexer: Any, shape: tuple[int, ...], read: Read) -> np.ndarray:
    """A backend's `__getitem__`, from a function that takes any `Key`."""
    return indexing.explicit_indexing_adapter(indexer, shape, indexing.IndexingSupport.OUTER, read)


def read_basic(indexer: Any, shape: tuple[int, ...], read: Read) -> np.ndarray:
    """The same, from one that takes only positions and slices."""
    return indexing.explicit_indexing_adapter(indexer, shape, indexing.IndexingSupport.BASIC, read)


def pointwise(values: np.ndarray, key: Key) -> np.ndarray:
    """Index by arrays that broadcast, whose dimensions come first, as xarray does."""
    indexer = indexing.VectorizedIndexer(key)
    return np.asarray(indexing.NumpyIndexingAdapter(values).vindex[indexer])


class LazyArray(indexing.ExplicitlyIndexedNDArrayMixin, ABC):
    """Data that xarray indexes without reading them. A subclass has a `shape` and a `dtype`."""

    @abstractmethod
    def load(self) -> np.ndarray: ...

    @abstractmethod
    def narrowed(self, key: Key) -> Self:
        """Indexed along each dimension by itself."""

    @abstractmethod
    def picked(self, key: Key) -> Self | None:
        """Indexed `pointwise`; None leaves that to xarray's own lazy array."""

    @abstractmethod
    def backend(self) -> xr.backends.BackendArray:
        """The same data, for xarray's own lazy array."""

    def get_duck_array(self) -> np.ndarray:
        return self.load()

    def __getitem__(self, indexer: Any) -> Self:
        return self.narrowed(indexer.tuple)

    def _oindex_get(self, indexer: Any) -> Self:
        return self.narrowed(indexer.tuple)

    def _vindex_get(self, indexer: Any) -> Any:
        found = self.picked(indexer.tuple)
        return lazily_indexed(self.backend()).vindex[indexer] if found is None else found
