"""Limits that all firms share."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis.checking.errors import mismatch
from evosim.analysis.checking.line import Basis, Limit, Line


def _limits(ds: xr.Dataset) -> Iterator[Limit]:
    banked = None
    if "shared_bank" in ds:
        banked = (ds.shared_banking > 0) & (ds.shared_limit < np.inf)
    yield Limit(ds.shared_price, ds.shared_limit, ds.shared_use, banked)


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    if "shared_usage" not in ds:  # nothing depends on it
        return
    terms = ds.shared_use * ds.production
    used = terms.sum(["firm", "commodity"], min_count=1)
    yield mismatch(ds.shared_usage, used, abs(terms).sum(["firm", "commodity"]))


LINE = Line(
    inputs=("shared_use", "shared_limit"),
    results=("shared_price", "shared_usage"),
    limits=_limits,
    errors=_errors,
)
