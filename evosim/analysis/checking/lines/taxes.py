"""Taxes. The one on the price comes off revenue, in `analysis.margins.received`."""

from collections.abc import Iterator

import xarray as xr

from evosim.analysis.checking import formulas
from evosim.analysis.checking.errors import mismatch
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration, given, total


def _per_unit(ds: xr.Dataset) -> xr.DataArray:
    return given(ds, "tax_per_unit", 0)


def _duty(ds: xr.Dataset) -> xr.DataArray:
    return duration(ds) * _per_unit(ds) * ds.production


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    rate = given(ds, "tax_rate", 0)
    takings = formulas.takings(ds, basis.price)
    paid = rate * takings + _duty(ds)
    yield mismatch(given(ds, "tax_revenue", 0), paid, basis.money_size)

    mean_price = basis.price
    if "region" in ds.dims:
        sold = total(ds.sales, "region")
        is_clear = abs(sold) > 1e-6 * abs(ds.sales).sum("region")  # purchases may cancel sales
        mean_price = takings / (duration(ds) * sold.where(is_clear))
    kept = (1 - rate) * mean_price - _per_unit(ds)
    yield mismatch(given(ds, "producer_price", mean_price), kept, basis.price_size)


LINE = Line(
    inputs=("tax_per_unit", "tax_rate"),
    results=("tax_revenue", "producer_price"),
    charge=_per_unit,
    payments=_duty,
    errors=_errors,
)
