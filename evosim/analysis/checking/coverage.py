"""Every file in `lines/`: which variables they cover, and what they add to an audit."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module

import xarray as xr

from evosim.analysis.checking import lines
from evosim.analysis.checking.line import Basis, Limit, Line
from evosim.analysis.measures import has_values, sign_of
from evosim.errors import listing
from evosim.market.catalogue import INPUTS, RESULTS

LINES: tuple[Line, ...] = tuple(
    import_module(f"{lines.__name__}.{module.name}").LINE
    for module in pkgutil.iter_modules(lines.__path__)
)
AUDITED = frozenset(name for line in LINES for name in (*line.inputs, *line.results))


class UnauditedError(ValueError):
    """The Dataset has an input or a result that no line audits."""


def require_lines(ds: xr.Dataset) -> None:
    """A check that ignored some variable could pass the equilibrium of another market."""
    unaudited = [name for name in (*INPUTS, *RESULTS) if name in ds and name not in AUDITED]
    if unaudited:
        raise UnauditedError(
            f"The check cannot audit {listing(unaudited, 20)}, so it gives no verdict. "
            "Their component needs a line in evosim/analysis/checking/lines/."
        )


def limits(ds: xr.Dataset) -> Iterator[Limit]:
    for line, _ in _in_force(ds):
        if line.limits:
            yield from line.limits(ds)


def charges(ds: xr.Dataset) -> Iterator[xr.DataArray]:
    for line, mark in _in_force(ds):
        if line.charge:
            yield line.charge(ds).where(has_values(mark)).fillna(0)


def payments(ds: xr.Dataset) -> Iterator[xr.DataArray]:
    for line, mark in _in_force(ds):
        if line.payments:
            yield line.payments(ds).where(has_values(mark)).fillna(0)


def errors(ds: xr.Dataset, basis: Basis) -> Iterator[xr.DataArray]:
    for line, _ in _in_force(ds):
        if line.errors:
            yield from line.errors(ds, basis)


def _in_force(ds: xr.Dataset) -> Iterator[tuple[Line, xr.DataArray]]:
    """The lines that apply, each with a variable that is NaN in the runs to which it does not."""
    for line in LINES:
        signs = (sign_of(ds, name) for name in line.results or line.inputs)
        sign = next((each for each in signs if each is not None), None)
        if sign is not None:
            yield line, sign
