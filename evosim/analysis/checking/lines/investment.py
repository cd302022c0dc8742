"""Capacity added to plants and links. `stock_moves` tests whether as much is ordered as pays."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from evosim.analysis.checking import formulas
from evosim.analysis.checking.errors import excess, imbalance, missing
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration, given


def _annuities(ds: xr.Dataset) -> xr.DataArray:
    """Those of plants. Firms pay for links through their prices."""
    return duration(ds) * formulas.annuity(ds, "") * given(ds, "added_capacity", 0 * ds.production)


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    if "added_capacity" in ds:
        yield from _additions(ds, basis, "", basis.volume, ds.production.notnull())
    if "link_added_capacity" in ds:
        yield from _additions(ds, basis, "link_", formulas.link_volume(ds), ds.link_price.notnull())


def _additions(
    ds: xr.Dataset, basis: Basis, prefix: str, size: xr.DataArray, present: xr.DataArray
) -> Iterator[xr.DataArray]:
    """added = what survives of that before + what was ordered `delay` periods ago"""
    added = ds[f"{prefix}added_capacity"]
    ordered = ds[f"{prefix}ordered_capacity"]
    delay = given(ds, f"{prefix}investment_delay", 0)
    left = formulas.surviving(ds, prefix) * basis.opening(f"{prefix}added_capacity")
    yield imbalance(added, left + formulas.delayed(ordered, delay), size)
    yield excess(ordered, given(ds, f"{prefix}investment_limit", np.inf), size)
    yield excess(0, ordered, size)
    # Nobody orders what would arrive beyond the periods in sight.
    yield excess(ordered, 0, size).where(delay >= given(ds, "foresight", 1))

    wanted = present & ds[f"{prefix}investment_cost"].notnull()
    yield missing(added, wanted)
    yield missing(ordered, wanted)


LINE = Line(
    inputs=(
        *("investment_cost", "investment_limit", "investment_delay", "investment_depreciation"),
        *("link_investment_cost", "link_investment_limit"),
        *("link_investment_delay", "link_investment_depreciation"),
    ),
    results=("added_capacity", "ordered_capacity", "link_added_capacity", "link_ordered_capacity"),
    payments=_annuities,
    errors=_errors,
)
