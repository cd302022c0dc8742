"""Banks of permits. `stock_moves` tests their prices."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis.checking import formulas
from evosim.analysis.checking.errors import excess, imbalance, missing
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    """bank = the bank before + duration · (limit − use) ≥ 0"""
    bank = ds.shared_bank
    banking = ds.shared_banking > 0
    size = formulas.permit_volume(ds)
    saved = (ds.shared_limit - ds.shared_usage).where(banking & (ds.shared_limit < np.inf), 0)
    yield imbalance(bank, basis.opening("shared_bank") + duration(ds) * saved, size)
    yield excess(0, bank, size)
    yield missing(bank, banking & ds.shared_usage.notnull())


LINE = Line(inputs=("shared_banking",), results=("shared_bank",), errors=_errors)
