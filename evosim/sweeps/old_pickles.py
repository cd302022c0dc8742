"""Opens pickles that name this package `evosim.sweep`, which is the function's name.

A large sweep's Dataset pickles its lazy reader, and a cluster's queued job its folder.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

PICKLED = {"combine": ("_LazyRuns", "_Member"), "folder": ("SweepFolder",)}


def _find(module: str, name: str) -> Any:
    if name not in PICKLED[module]:
        raise AttributeError(f"module 'evosim.sweep.{module}' has no attribute '{name}'")
    return getattr(import_module(f"evosim.sweeps.{module}"), name)


def register() -> None:
    """Pickle looks in `sys.modules`, so these never replace the function in `evosim`."""
    sys.modules["evosim.sweep"] = ModuleType("evosim.sweep")
    for module in PICKLED:
        alias = ModuleType(f"evosim.sweep.{module}")
        vars(alias)["__getattr__"] = partial(_find, module)
        sys.modules[alias.__name__] = alias
