"""Who pays whom in a trajectory, from the cash flows that the components declare.

The check never reads this: the solver's profits come from the same declarations.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.measures import OWN_DIMS, total
from evosim.market import catalogue
from evosim.market.declaration import CONSUMERS, FIRMS, OUTPUT, SPENT, CashFlow

ROUNDING = 1e-14  # of all that a party pays and gets: a balance this small is 0


class Book:
    """A `declaration.Book` on a run, a sweep, or a selection from either.

    Its arrays have dimensions but no labels, since aligning those would take most of the time.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __getitem__(self, variable: str) -> xr.Variable:
        if variable == "sales":  # stored only where they differ from the outputs
            return measures.sales(self._ds).variable
        stored = self._ds.variables
        parameter = catalogue.INPUTS.get(variable)
        if not (parameter and parameter.optional):
            return stored[variable]
        default = np.nan if parameter.default is None else parameter.default
        return stored[variable].fillna(default) if variable in stored else xr.Variable((), default)

    def total(self, values: xr.Variable, *dims: str) -> xr.Variable:
        return _total(values, dims)

    def worth(self, quantity: xr.Variable, price: xr.Variable) -> xr.Variable:
        return quantity * price.where(quantity != 0, 0)


def revenue(ds: xr.Dataset) -> xr.DataArray:
    """After taxes and tariffs. Like the next four, it is by firm and commodity."""
    return _firms_get(ds, lambda flow: flow.account == "revenue")


def costs(ds: xr.Dataset) -> xr.DataArray:
    """All but those of transport and of change."""
    return 0 - _firms_get(ds, lambda flow: flow.account == "costs")


def transport_costs(ds: xr.Dataset) -> xr.DataArray:
    return 0 - _firms_get(ds, lambda flow: flow.account == "transport")


def paid(ds: xr.Dataset, name: str) -> xr.DataArray:
    """What firms pay in the cash flow of this `name`."""
    return 0 - _firms_get(ds, lambda flow: flow.name == name)


def profit(ds: xr.Dataset) -> xr.DataArray:
    return _firms_get(ds, lambda flow: True)


def taxes_paid(ds: xr.Dataset) -> xr.DataArray:
    """By all firms together; 0 for a run without taxes."""
    return total(paid(ds, "taxes"))


def other_parties(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """What each party but the firms gets in a period, less what it pays; NaN in runs without it.

    What consumers pay for their goods is left out, since their surplus counts it.
    """
    entries: dict[str, list[xr.Variable]] = {}
    for flow in _flows(ds):
        parties = {flow.payee: 1, flow.payer: -1}
        signs = {name: sign for name, sign in parties.items() if name not in (FIRMS, SPENT)}
        if flow.on in ("price", *catalogue.OUTSIDE_SUPPLIES):
            signs.pop(CONSUMERS, None)
        if signs:
            amount = _amount(ds, flow, by=("time",))
            for name, sign in signs.items():
                entries.setdefault(name, []).append(sign * amount)
    return {name: _labelled(ds, _balance(amounts)) for name, amounts in entries.items()}


def _firms_get(ds: xr.Dataset, is_wanted: Callable[[CashFlow], bool]) -> xr.DataArray:
    """The net receipts from some flows. One that names no commodity is spread evenly over all."""
    production = ds.variables["production"]
    found = 0 * abs(production)  # NaN where a run has no such output
    for flow in filter(is_wanted, _flows(ds)):
        sign = (flow.payee == FIRMS) - (flow.payer == FIRMS)
        if not sign:
            continue
        amount = _amount(ds, flow, by=("time", *OUTPUT))
        if "commodity" not in amount.dims:
            amount = amount / production.count("commodity")
        if _is_optional(flow):
            amount = amount.fillna(0)
        found = found + sign * amount
    return _labelled(ds, found)


def _flows(ds: xr.Dataset) -> list[CashFlow]:
    return [flow for flow in catalogue.CASH_FLOWS if measures.sign_of(ds, flow.on) is not None]


def _is_optional(flow: CashFlow) -> bool:
    if flow.on in catalogue.RESULTS:
        return bool(catalogue.RESULTS[flow.on].only_with)
    return catalogue.INPUTS[flow.on].optional


def _amount(ds: xr.Dataset, flow: CashFlow, by: tuple[str, ...]) -> xr.Variable:
    """Summed over a run's other dimensions; NaN in the runs of a sweep that lack the flow."""
    amount = _total(flow.amount(Book(ds)), [dim for dim in OWN_DIMS if dim not in by])
    sign = measures.sign_of(ds, flow.on)
    if _is_optional(flow) and sign is not None:
        return amount.where(measures.has_values(sign).variable)
    return amount


def _total(values: xr.Variable, dims: Sequence[str]) -> xr.Variable:
    """Over those of `dims` that it has. It is NaN only where all its terms are."""
    present = [dim for dim in dims if dim in values.dims]
    return values.sum(present, min_count=1) if present else values


def _balance(amounts: list[xr.Variable]) -> xr.Variable:
    """Their sum, which is exactly 0 for a party that only covers its costs."""
    net = xr.Variable((), 0.0)
    gross = xr.Variable((), 0.0)
    is_party = xr.Variable((), False)
    for amount in amounts:
        net = net + amount.fillna(0)
        gross = gross + abs(amount.fillna(0))
        is_party = is_party | amount.notnull()
    return net.where(abs(net) >= ROUNDING * gross, 0).where(is_party)


def _labelled(ds: xr.Dataset, values: xr.Variable) -> xr.DataArray:
    return ds.assign({"(amount)": values})["(amount)"]  # a name that no tag or key has
