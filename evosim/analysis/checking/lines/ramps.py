"""How far output may move in a period. `stock_moves` tests whether it moved as far as pays."""

from collections.abc import Iterator

import xarray as xr

from evosim.analysis.checking.errors import excess
from evosim.analysis.checking.line import Basis, Line


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    change = ds.production - ds.previous_production
    size = basis.volume + abs(ds.previous_production)
    if "max_increase" in ds:
        yield excess(change, ds.max_increase, size)
    if "max_decrease" in ds:
        yield excess(-change, ds.max_decrease, size)


LINE = Line(inputs=("max_increase", "max_decrease"), errors=_errors)
