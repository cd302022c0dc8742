"""Lets a job that an earlier release queued on a cluster find the modules that it names."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# These were directly under `evosim.cli`.
PICKLED = ("composer", "config_files", "launchers", "layers", "multirun", "objective")


def _find(module: str, name: str) -> Any:
    if name.startswith("__"):  # tools probe every module for these, and must not import Hydra
        raise AttributeError(f"module 'evosim.cli.{module}' has no attribute '{name}'")
    return getattr(import_module(f"evosim.cli.hydra_program.{module}"), name)


def register() -> None:
    for module in PICKLED:
        alias = ModuleType(f"evosim.cli.{module}")
        vars(alias)["__getattr__"] = partial(_find, module)
        sys.modules[alias.__name__] = alias
