"""Evolving Cournot-Nash markets with costs of change. Only the names here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

from evosim import vi
from evosim.errors import EquilibriumError, EvosimError, ScenarioError, TrajectoryError
from evosim.simulation.stepping import Simulation, simulate
from evosim.sweeps import old_pickles as _old_pickles
from evosim.version import __version__

if TYPE_CHECKING:
    from evosim.calibration.api import calibrate
    from evosim.sweeps.api import sweep
    from evosim.sweeps.branches import branch
    from evosim.sweeps.combine import combine
    from evosim.sweeps.stored import load, resume

_old_pickles.register()

# `ds.evosim` exists whenever xarray does, yet importing evosim does not pay for importing xarray.
register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("evosim")(
        lambda dataset: import_module("evosim.analysis.accessor").Analysis(dataset)
    ),
    "xarray",
)

__all__ = [
    "EquilibriumError",
    "EvosimError",
    "ScenarioError",
    "Simulation",
    "TrajectoryError",
    "__version__",
    "branch",
    "calibrate",
    "combine",
    "load",
    "resume",
    "simulate",
    "sweep",
    "vi",
]
_HOMES = {
    "branch": "sweeps.branches",
    "calibrate": "calibration.api",
    "combine": "sweeps.combine",
    "load": "sweeps.stored",
    "resume": "sweeps.stored",
    "sweep": "sweeps.api",
}


def __getattr__(name: str) -> Any:
    """Import on first use what a single run does without, so that it starts sooner."""
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
