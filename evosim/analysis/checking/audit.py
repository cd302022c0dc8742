"""Each period's equilibrium conditions, worked out again from the stored inputs.

This shares no code with the solver. The stored shadow prices, raised where they are too low to
support the outputs together, serve as a certificate: a wrong one can fail a period, but none can
pass a period that is not optimal. A leader's choice cannot be judged without solving, so for that
alone the solver's `leader_residual` is taken on trust. So is its `residual`, for outputs and
stocks that were chosen for a plan of which only the first periods are stored.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.batches import by_batch
from evosim.analysis.checking import accounts, coverage
from evosim.analysis.checking.alike import alike_runs
from evosim.analysis.checking.optimality import optimality_residual
from evosim.analysis.checking.plans import Plans, unbroken
from evosim.market.catalogue import STOCKS
from evosim.trajectory.members import PERIOD_ORDER, REGIONAL

LEADER_TOLERANCE = 1e-6
LONG_NAMES = {
    "residual": "optimality residual, worked out again",
    "accounts": "largest error in prices, accounts and stocks",
    "ok": "whether the period is a checked equilibrium",
    "trusted": "whether `ok` relies on the solver for periods that this Dataset lacks",
}


def audit(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    """Runs are judged all at once, unless they have plans, orders or regions of their own."""
    coverage.require_lines(ds)
    if "plan" in ds.variables or PERIOD_ORDER in ds.variables or REGIONAL in ds.variables:
        return by_batch(lambda batch: _by_shape(batch, tolerance), ds)
    return _at_once(ds, tolerance, Plans(ds))


def _at_once(ds: xr.Dataset, tolerance: float, plans: Plans) -> xr.Dataset:
    residual = optimality_residual(ds, tolerance, plans)
    errors = accounts.largest_error(ds)
    ok = (residual <= tolerance) & (errors <= tolerance) & (ds.nash_gap == 0)
    ok = ok & (measures.given(ds, "leader_residual", 0) <= LEADER_TOLERANCE)
    found = {"residual": residual, "accounts": errors, "ok": ok}
    if _has_memory(ds):
        found["trusted"] = (~plans.stored | ~unbroken(ds)) & ds.residual.notnull()
    return _labelled(found)


def _by_shape(ds: xr.Dataset, tolerance: float) -> xr.Dataset:
    """Each group of alike runs at once, with their verdicts put back in the sweep's places."""
    like = ds.residual.transpose(*measures.run_dims(ds), "time")
    found = {name: np.full(like.shape, np.nan) for name in ("residual", "accounts")}
    found["ok"] = np.zeros(like.shape, bool)
    if _has_memory(ds):
        found["trusted"] = np.zeros(like.shape, bool)
    for members, runs in alike_runs(ds):
        verdicts = _at_once(runs, tolerance, Plans(runs, alike=True))
        for name, verdict in verdicts.items():
            for member, values in zip(members, verdict.values, strict=True):
                of_run = found[str(name)][tuple(member.position.values())]
                of_run[member.kept["time"]] = values
    return _labelled({name: like.copy(data=values) for name, values in found.items()})


def _has_memory(ds: xr.Dataset) -> bool:
    return any(name in ds for name in ("foresight", *STOCKS))


def _labelled(found: Mapping[str, xr.DataArray]) -> xr.Dataset:
    return xr.Dataset(
        {name: measures.named(values, name, LONG_NAMES[name]) for name, values in found.items()}
    )
