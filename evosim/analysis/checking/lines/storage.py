"""Stores. `stock_moves` tests whether they are filled and drawn as far as pays."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.checking.errors import excess, imbalance, missing
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration, given


def _payments(ds: xr.Dataset) -> xr.DataArray:
    return duration(ds) * given(ds, "storage_cost", 0) * ds.storage_in


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    """level = kept · the level before + duration · (efficiency · put in − drawn)"""
    level = ds.storage_level
    length = duration(ds)
    volume = basis.volume
    before = basis.opening("storage_level", given(ds, "storage_initial", 0))
    kept = (1 - given(ds, "storage_loss", 0)) ** length
    inflow = given(ds, "storage_efficiency", 1) * ds.storage_in - ds.storage_out
    yield imbalance(level, kept * before + length * inflow, length * volume)

    rate = given(ds, "storage_rate", np.inf)
    wanted = ds.production.notnull() & ds.storage_capacity.notnull()
    for amount, most, size in (
        (level, ds.storage_capacity, length * volume + abs(level)),
        (ds.storage_in, rate, volume),
        (ds.storage_out, rate, volume),
    ):
        yield excess(amount, most, size)
        yield excess(0, amount, size)
        yield missing(amount, wanted)

    # Stores can buy no more than the other firms sell.
    has_buyers = (measures.may_buy(ds) > 0).any("firm")
    yield excess(0, measures.consumption(ds), volume).where(has_buyers)
    if "region" not in ds.dims:
        yield imbalance(ds.sales, measures.supply(ds).where(level.notnull()), volume)


LINE = Line(
    inputs=(
        *("storage_capacity", "storage_rate", "storage_initial"),
        *("storage_efficiency", "storage_loss", "storage_cost"),
    ),
    results=("storage_level", "storage_in", "storage_out"),
    payments=_payments,
    errors=_errors,
)
