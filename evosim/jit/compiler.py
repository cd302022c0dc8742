"""Hands a function to numba, and chooses where its machine code is cached."""

import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import typeof_impl

from evosim.jit import Compiled, internals, lowering, sources  # noqa: F401  (`lowering` adds lanes)


@cache
def dispatcher(
    function: Callable[..., Any],
    cached: bool = False,
    from_python: bool = True,
    forceinline: bool = False,
    reordered: bool = False,
) -> Any:
    """numba's compiled form of a function. The decorators in `evosim.jit` choose the options."""
    return internals.lean_njit(
        function,
        _cache_folder(function.__code__.co_filename) if cached else None,
        from_python,
        forceinline=forceinline,
        fastmath={"reassoc", "contract"} if reordered else False,
        nogil=True,
        error_model="numpy",
    )


@typeof_impl.register(Compiled)
def _type_of_compiled(function: Compiled, context: Any) -> Any:
    """What numba sees when one kernel calls another."""
    return numba.typeof(function.dispatcher)


@cache
def _cache_folder(filename: str) -> str | None:
    """A writable folder for this file's kernels, named after their source, if there is one."""
    file = Path(filename)
    name = sources.cache_name(file)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (internals.users_cache_folder(), file.parent / "__pycache__", home):
        if not parent or not Path(parent).is_absolute():
            continue
        folder = Path(parent, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _Notice:
    """Says once, and only on a cache miss, why the run is pausing."""

    given = False

    def __call__(self, function: Callable[..., Any]) -> None:
        if self.given or not str(function.__module__).startswith("evosim."):
            return
        self.given = True
        if _cache_folder(function.__code__.co_filename):
            later = "later runs use the cache"
        else:
            later = "set NUMBA_CACHE_DIR to keep it"
        logging.getLogger("evosim").warning("Compiling the solver, under a minute; %s.", later)


internals.before_compiling(_Notice())
