"""numba, and the cache of what it has compiled."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event, types

from evosim.jit import lowering  # noqa: F401  (it teaches numba about lanes)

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
    own = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = "evosim-" + hashlib.sha256(b"".join([*compiled, *own])).hexdigest()[:16]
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


@cache
def dispatcher(function: Callable[..., Any], kept: bool = False, **options: Any) -> Any:
    if options.pop("reordered", False):
        options["fastmath"] = {"reassoc", "contract"}
    usual = _CONFIG.CACHE_DIR
    folder = _cache_for(function) if kept else None
    _CONFIG.CACHE_DIR = folder or usual  # read once, as the function is decorated
    try:
        compiled: Any = numba.njit(**(_OPTIONS | options), cache=folder is not None)(function)
    finally:
        _CONFIG.CACHE_DIR = usual
    # numba would compile a function again for each constant that it is called with.
    if typed := getattr(compiled, "get_call_template", None):  # not so under NUMBA_DISABLE_JIT
        compiled.get_call_template = lambda args, kws: typed(tuple(map(types.unliteral, args)), kws)
    return compiled


class _Notice(event.Listener):
    """Says once, and only on a cache miss, why the run is pausing."""

    given = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not self.given and str(function.__module__).startswith("evosim."):
            self.given = True
            kept = _cache_for(function)
            later = "later runs use the cache" if kept else "set NUMBA_CACHE_DIR to keep it"
            logging.getLogger("evosim").warning("Compiling the solver, under a minute; %s.", later)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
