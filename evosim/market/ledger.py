"""Firms' profits in a window, from the cash flows that the components declare."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from evosim.market import catalogue
from evosim.market.declaration import FIRMS
from evosim.market.window import Window
from evosim.vi.problem import Array

AXES = ("time", "firm", "region", "link", "cap", "constraint", "commodity", "substitute")
_BEYOND_FIRMS = tuple(range(2, len(AXES)))


def profit(window: Window, results: Mapping[str, Array]) -> Array:
    """By period and firm."""
    book = _Book(window, results)
    found = np.zeros(window.shape[:2])
    for flow in catalogue.CASH_FLOWS:
        sign = (flow.payee == FIRMS) - (flow.payer == FIRMS)
        if sign and book.has(flow.on):
            found += sign * flow.amount(book).sum(axis=_BEYOND_FIRMS)
    return found


class _Book:
    """A `Book` whose arrays all have the `AXES`, of length 1 where they do not vary."""

    def __init__(self, window: Window, results: Mapping[str, Array]) -> None:
        self._window = window
        self._results = results

    def has(self, variable: str) -> bool:
        parameter = catalogue.INPUTS.get(variable)
        return parameter.key in self._window.values if parameter else variable in self._results

    def __getitem__(self, variable: str) -> Array:
        if variable == "duration":
            return _aligned(self._window.duration, ())
        if variable in self._results:
            return _aligned(self._results[variable], catalogue.RESULTS[variable].dims)
        parameter = catalogue.INPUTS[variable]
        if not self.has(variable):
            return _aligned(np.array([parameter.default]), ())
        return _aligned(self._window.values[parameter.key], parameter.dims)

    def total(self, values: Array, *dims: str) -> Array:
        return values.sum(axis=tuple(map(AXES.index, dims)), keepdims=True)

    def worth(self, quantity: Array, price: Array) -> Array:
        return quantity * np.where(quantity == 0, 0.0, price)


def _aligned(values: Array, dims: tuple[str, ...]) -> Array:
    order, index = _alignment(dims, values.ndim)
    return values.transpose(order)[index]


@cache
def _alignment(dims: tuple[str, ...], ndim: int) -> tuple[tuple[int, ...], tuple[Any, ...]]:
    if ndim == len(dims):  # an input of a scenario without regions
        dims = tuple(dim for dim in dims if dim != "region")
    dims = ("time", *dims)
    order = tuple(dims.index(axis) for axis in AXES if axis in dims)
    return order, tuple(slice(None) if axis in dims else None for axis in AXES)
