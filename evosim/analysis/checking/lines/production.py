"""The costs of outputs and of changing them. `optimality` tests their margins and their bounds."""

from collections.abc import Iterator

import xarray as xr

from evosim.analysis import margins
from evosim.analysis.checking import formulas
from evosim.analysis.checking.errors import excess, mismatch
from evosim.analysis.checking.line import Basis, Line
from evosim.analysis.measures import duration


def _cost_of_change(ds: xr.Dataset) -> xr.DataArray:
    per_increase, per_decrease = formulas.costs_of_change(ds)
    change = ds.production - ds.previous_production
    return xr.where(change >= 0, per_increase * change, -per_decrease * change)


def _payments(ds: xr.Dataset) -> xr.DataArray:
    """The integral of marginal cost, and the cost of change."""
    share = ds.cost_elasticity / (1 + ds.cost_elasticity)
    average = ds.cost_per_unit + share * (margins.marginal_cost(ds) - ds.cost_per_unit)
    return duration(ds) * ds.production * average + _cost_of_change(ds)


def _errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    yield mismatch(ds.cost_of_change, _cost_of_change(ds), basis.money_size)
    if "availability" in ds or "added_capacity" in ds:
        yield excess(ds.production, formulas.capacity(ds), basis.volume)


LINE = Line(
    inputs=(
        *("cost_per_unit", "cost_scale", "cost_elasticity"),
        *("cost_per_change", "cost_per_increase", "cost_per_decrease"),
        *("floor", "capacity", "availability"),
    ),
    # The conditions on outputs use the capacity itself, so nothing rests on its shadow price.
    results=("production", "previous_production", "cost_of_change", "capacity_shadow_price"),
    payments=_payments,
    errors=_errors,
)
