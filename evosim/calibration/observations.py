"""Observed outputs and prices, read onto the firms, commodities and periods of a scenario."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import COMMODITY, MARKET, OUTPUT, Parameter
from evosim.market.ranges import NOT_NEGATIVE, POSITIVE
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import OTHERS
from evosim.scenario.reading import scalars
from evosim.scenario.tables.layout import is_total
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import TableSpec, is_table
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.values import labelled_arrays
from evosim.scenario.values.dimensions import read_time
from evosim.scenario.values.numbers import ValueReader
from evosim.vi.problem import Array

PRODUCTION = Parameter("production", OUTPUT, NOT_NEGATIVE, "observed output", optional=False)
PRICE = Parameter("price", COMMODITY, POSITIVE, "observed price", optional=False)
SALES = replace(PRODUCTION, dims=("firm", *MARKET), long_name="observed sales")
REGIONAL_PRICE = replace(PRICE, dims=MARKET, range=NOT_NEGATIVE, default=0.0)  # 0 is none
KEYS = {"time": "time", "firm": "firms", "commodity": "commodities"}


def as_value(given: Any, column: str, tables: Tables, observed: Parameter) -> Any:
    """A path stands for its table, whose values are in the column of this name if it has one."""
    if isinstance(given, str | os.PathLike) and not scalars.is_number(given):
        given = {"table": given}
    if hasattr(given, "expand_dims") and column == PRODUCTION.key:  # the labels that `sel` leaves
        dims = ("time", *observed.dims)
        return given.expand_dims([d for d in dims if d in given.coords and d not in given.dims])
    if not is_table(given):
        return given
    # Assumptions may come from a file in another folder, which other tables are relative to.
    given = {**given, "table": str(Path(given["table"]).expanduser().absolute())}
    spec = TableSpec.read(given)
    if spec.column or spec.across:
        return given
    if observed is SALES and column == SALES.key and tables.has_column(spec, "sales"):
        column = "sales"
    if tables.has_column(spec, column):
        return given | {"column": column}
    return given | {"across": "time"} if tables.has_periods_across(spec) else given


def dimensions(
    production: Any, tables: Tables, known: Container[str], observed: Parameter
) -> dict[str, Any]:
    """The keys `time`, `firms` and `commodities` that are not `known` and that the outputs give."""
    dims = ("time", *observed.dims)
    if is_table(production):
        found = _of_table(TableSpec.read(production), tables, known)
    elif labelled_arrays.is_labelled(production):
        found = _of_labelled(production, dims)
    elif isinstance(production, Mapping):
        found = _of_mapping(production, by_region=observed is SALES)
    else:  # a bare array has only sizes, and may lack time
        shape = np.array(production, object).shape
        found = dict(zip(dims if len(shape) >= len(dims) else dims[1:], shape, strict=False))
    firms = found.get("firm", 0)
    if "firms" not in known and not isinstance(firms, int):
        for name in firms:
            if is_total(name):
                raise ScenarioError(
                    f"is '{name}' a firm, or a sum of the others? Remove it, or else list `firms` "
                    "in the assumptions."
                )
    return {KEYS[dim]: labels for dim, labels in found.items() if dim in KEYS}


def _of_table(spec: TableSpec, tables: Tables, known: Container[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for dim in tables.dimensions(spec):
        if dim in KEYS and KEYS[dim] not in known:
            found[dim] = tables.labels(replace(spec, column=None), dim)
    if "time" in found:
        found["time"] = listed_timeline(found["time"], spec.dates, sort=True).labels
    return found


def _of_mapping(production: Mapping[Any, Any], by_region: bool) -> dict[str, Any]:
    """It is by firm, then perhaps by region, then by commodity."""
    rows = [row for row in production.values() if isinstance(row, Mapping)]
    if by_region:
        rows = [each for row in rows for each in row.values() if isinstance(each, Mapping)]
    commodities = dict.fromkeys(name for row in rows for name in row)
    found = {"firm": production, "commodity": commodities}
    return {dim: [n for n in names if n != OTHERS] for dim, names in found.items() if names}


def _of_labelled(value: Any, dims: Container[str] = KEYS) -> dict[str, Any]:
    """Levels named after a dimension are that one. Failing a `firm`, a lone other is the firms."""
    if hasattr(value, "dims"):  # from xarray
        levels = [(d, value[d].values if d in value.coords else value.sizes[d]) for d in value.dims]
    else:  # from pandas
        value = labelled_arrays.indexed(value)
        indexes = [value.index]
        if value.ndim > 1 and value.shape[1] > 1:
            indexes.append(value.columns)
        levels = [
            (name, index.unique(level).values)
            for index in indexes
            for level, name in enumerate(index.names)
        ]
    found = {name: labels for name, labels in levels if name in dims}
    others = [labels for name, labels in levels if name not in dims]
    if len(others) == 1:
        found.setdefault("firm", others[0])
    if "time" in found and not isinstance(found["time"], int):
        found["time"] = listed_timeline(list(found["time"]), sort=True).labels
    return found


def is_timeless(value: Any, tables: Tables) -> bool:
    if is_table(value):
        return "time" not in tables.dimensions(TableSpec.read(value))
    return not (labelled_arrays.is_labelled(value) and "time" in _of_labelled(value))


def base_only(time: Any, base: Any, tables: Tables) -> Sequence[Any]:
    """The one period that matters when no history is used."""
    if time is None:
        return [1 if base is None else base]
    periods = read_time(time, tables)
    return [periods.labels[-1 if base is None else periods.index(base)]]


def _with_gaps_as_0(value: Any) -> Any:
    if is_table(value):
        return value if "gaps" in value else {"missing": 0} | value
    if isinstance(value, Mapping):
        return {name: _with_gaps_as_0(each) for name, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, object)):
        return [_with_gaps_as_0(each) for each in value]
    if hasattr(value, "fillna"):
        return value.fillna(0)
    is_nan = value != value
    return 0.0 if is_nan else value


def read(parameter: Parameter, value: Any, axes: Mapping[str, Axis], tables: Tables) -> Array:
    """An observation as an array of full shape, with time first."""
    if hasattr(value, "coords"):
        for dim in (*KEYS, "region"):
            if dim in value.coords and dim not in value.dims and len(axes[dim]) == 1:
                value = value.expand_dims(dim)  # so that a label that does not match is noticed
    if parameter is REGIONAL_PRICE:
        value = _with_gaps_as_0(value)
    values = ValueReader(parameter, axes, tables).read(value)
    shape = tuple(len(axes[dim]) for dim in ("time", *parameter.dims))
    if parameter.key == PRODUCTION.key and values.shape[1:] != shape[1:]:
        lacking = parameter.dims[np.not_equal(values.shape[1:], shape[1:]).argmax()]
        raise ScenarioError(f"it has no value for each {lacking}. Give it that dimension.")
    if len(values) != shape[0] and parameter is PRODUCTION:
        raise ScenarioError("it has no periods, and a cost of change needs a history. Add `time`.")
    return np.broadcast_to(values, shape)
