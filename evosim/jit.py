"""The decorators that compile kernels, and the cache behind them."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime (`_nrt`) a kernel cannot allocate, and views cost no reference counts.
_OPTIONS: dict[str, Any] = {
    "fastmath": False,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_CONFIG: Any = numba.config


@cache
def _cache_directory(here: Path) -> str | None:
    """A writable folder named after the source of the kernels `here`, or None if there is none.

    numba alone would keep a stale kernel when a function it calls changes in another file, or a
    tuple it takes does. Kernels call no other folder, and their tuples are at most one level up.
    """
    paths = sorted([*here.glob("*.py"), *here.parent.glob("model.py")])
    sources = (path.read_bytes() for path in paths)
    compiled = (text for text in sources if b"evosim.jit" in text or b"NamedTuple" in text)
    name = "evosim-" + hashlib.sha256(b"".join(compiled)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (_CONFIG.CACHE_DIR, here / "__pycache__", home):
        if not parent or not Path(parent).is_absolute():
            continue
        try:
            Path(parent, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(parent, name)).close()
        except OSError:
            continue
        return str(Path(parent, name))
    return None


def _cache_for(function: Callable[..., Any]) -> str | None:
    return _cache_directory(Path(function.__code__.co_filename).parent)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    usual, folder = _CONFIG.CACHE_DIR, _cache_for(function)
    _CONFIG.CACHE_DIR = folder or usual  # read once, as the function is decorated
    try:
        return _compile(function, cache=folder is not None)
    finally:
        _CONFIG.CACHE_DIR = usual


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True)


def small(function: Function) -> Function:
    """Like `helper`, for a short function whose call would cost more than its work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def vectorised(function: Function) -> Function:
    """Like `small`, for a loop whose sum may be reordered."""
    reorder = {"reassoc", "contract"}
    return _compile(function, no_cpython_wrapper=True, forceinline=True, fastmath=reorder)


def compile_for(function: Any, *arguments: Any) -> None:
    if hasattr(function, "compile"):  # not so under NUMBA_DISABLE_JIT
        function.compile(tuple(map(numba.typeof, arguments)))


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(**(_OPTIONS | options))(function)
    return compiled


class _Notice(event.Listener):
    """Says once, and only on a cache miss, why the run is pausing."""

    given = False
    unfinished = False  # whether kernels may be left to compile

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not self.given and str(function.__module__).startswith(f"{__package__}."):
            self.given = self.unfinished = True
            kept = _cache_for(function)
            later = "later runs use the cache" if kept else "set NUMBA_CACHE_DIR to keep it"
            logging.getLogger("evosim").warning("Compiling the solver, under a minute; %s.", later)

    def on_end(self, ended: event.Event) -> None:
        pass


NOTICE = _Notice()
event.register("numba:compile", NOTICE)
