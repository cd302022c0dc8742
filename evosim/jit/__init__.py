"""The decorators that compile kernels. numba is imported only when one must be compiled."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_LOADING = threading.Lock()


class Compiled:
    """A function, compiled at its first call. The options are those of `compiler.dispatcher`."""

    interpreting = False  # see `interpreted`

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.function = function
        self._options = options
        # Only the markets' kernels promise the same bits in plain Python.
        self._interpretable = not function.__module__.startswith("evosim.vi.")

    @cached_property
    def dispatcher(self) -> Any:
        with _LOADING:  # chunks of firms may all arrive here at once
            from evosim.jit.compiler import dispatcher

            return dispatcher(self.function, **self._options)

    def __call__(self, *arguments: Any) -> Any:
        if self.interpreting and self._interpretable:
            return self.function(*arguments)
        return self.dispatcher(*arguments)


class Inlined(Compiled):
    """One whose source numba writes out in each compiled caller, before it infers any types."""


class _Elementwise(Compiled):
    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cast(Function, Compiled(function, cached=True))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, Compiled(function, from_python=False))


def small(function: Function) -> Function:
    """Like `helper`, for a short function whose call would cost more than its work."""
    return cast(Function, Compiled(function, from_python=False, forceinline=True))


def vectorised(function: Function) -> Function:
    """Like `small`, for a loop whose sum may be reordered. Only `vi` may use it."""
    return cast(Function, Compiled(function, from_python=False, forceinline=True, reordered=True))


def elementwise(function: Function) -> Function:
    """A formula that is `small` to a kernel, on numbers, and plain NumPy to Python, on arrays."""
    return cast(Function, _Elementwise(function, from_python=False, forceinline=True))


@contextmanager
def interpreted() -> Iterator[None]:
    """Run the markets' kernels as plain Python, unless numba is loaded already.

    For a tiny job that is quicker than loading it, and the numbers are the same to the last bit.
    """
    Compiled.interpreting = "numba" not in sys.modules
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        Compiled.interpreting = False
