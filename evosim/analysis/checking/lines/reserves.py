"""Reserves. `stock_moves` tests their rents."""

from collections.abc import Iterator

import xarray as xr

from evosim.analysis.checking.errors import excess, imbalance, missing
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    so_far = ds.cumulative_production
    extracted = duration(ds) * ds.production
    left = ds.reserves - so_far
    size = duration(ds) * basis.volume + abs(so_far)
    yield imbalance(so_far, basis.opening("cumulative_production") + extracted, size)
    yield excess(extracted, (left + extracted).clip(min=0), size)
    yield imbalance(ds.reserves_left, left.clip(min=0), size)
    yield excess(0, ds.scarcity_rent, abs(ds.scarcity_rent))

    wanted = ds.production.notnull() & ds.reserves.notnull()
    yield missing(so_far, wanted)
    yield missing(ds.scarcity_rent, wanted)


LINE = Line(
    inputs=("reserves",),
    results=("cumulative_production", "reserves_left", "scarcity_rent"),
    errors=_errors,
)
