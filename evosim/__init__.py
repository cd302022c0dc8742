"""Evolving Cournot-Nash markets with costs of change. Only the names here are public."""

from importlib import import_module

from wrapt import register_post_import_hook

from evosim import vi
from evosim.calibration.api import calibrate
from evosim.errors import EquilibriumError, EvosimError, ScenarioError, TrajectoryError
from evosim.simulation.stepping import Simulation, simulate
from evosim.sweeps import old_pickles as _old_pickles
from evosim.sweeps.api import sweep
from evosim.sweeps.branches import branch
from evosim.sweeps.combine import combine
from evosim.sweeps.stored import load, resume
from evosim.version import __version__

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
