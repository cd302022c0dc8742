"""Regions and links. `trade` tests sales, shipments and the links' prices."""

from collections.abc import Iterator

import xarray as xr

from evosim.analysis import network
from evosim.analysis.checking.errors import mismatch
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration, given, total


def _tolls(ds: xr.Dataset) -> xr.DataArray:
    paid = network.toll(ds) * given(ds, "bulk", 1) * ds.shipment
    return duration(ds) * paid.sum("link")


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    if "flow" in ds:
        yield mismatch(ds.flow, total(ds.shipment), total(abs(ds.shipment)))


LINE = Line(
    inputs=(
        *("location", "bulk", "tariff", "link_from", "link_to"),
        *("link_cost", "link_scale", "link_elasticity", "link_capacity", "link_loss"),
    ),
    results=("link_price", "shipment", "flow"),
    payments=_tolls,
    errors=_errors,
)
