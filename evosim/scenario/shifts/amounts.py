"""A shift's amount, where it is more than one number."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME, Range
from evosim.scenario.axes import Axis
from evosim.scenario.reading.held import Held
from evosim.scenario.tables.library import Tables
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.values.numbers import ValueReader
from evosim.vi.problem import Array

_Extent = Mapping[str, Sequence[int]]  # the positions that a value covers, where that is not all
_ANY = Range("a number", lambda values: ~np.isnan(values))


def is_single(value: Any) -> bool:
    """Whether it is one number or name, and no list, mapping or array."""
    if isinstance(value, Held):
        return False
    return isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def read_amounts(
    value: Any,
    target: Parameter,
    fields: Mapping[str, Any],
    axes: Mapping[str, Axis],
    tables: Tables,
) -> Array:
    """An array over (time, *the target's dims), NaN for the names that the value leaves out.

    The value may cover the whole market and run, or only the periods and names that are shifted.
    """
    time = axes["time"]
    assert isinstance(time, Timeline)
    allowed = NAME if target.range is NAME else _ANY
    parameter = replace(target, range=allowed, default=np.nan, optional=True, follows="")
    first = fields["start"]
    last = max(min(fields["end"], len(time) - 1), first)
    where = dict(zip(target.dims, fields["where"], strict=True))
    periods = {"time": range(first, last + 1)} if last + 1 - first < len(time) else {}
    names = {dim: where[dim] for dim in target.own_dims if where[dim]}
    amounts, extent = _read_over_some_extent(value, parameter, periods, names, axes, tables)

    for axis, dim in enumerate(target.own_dims, 1):
        if dim in extent and amounts.shape[axis] > 1:
            amounts = _spread(amounts, axis, extent[dim], len(axes[dim]))
    if len(amounts) > 1:  # outside its periods a shift keeps the nearest of its amounts
        rows = np.arange(len(time)).clip(first, last)
        amounts = amounts[rows - first if "time" in extent else rows]
    if target.across:
        amounts = np.expand_dims(amounts, 1 + target.dims.index(target.across))
    return amounts


def _read_over_some_extent(
    value: Any,
    parameter: Parameter,
    periods: _Extent,
    names: _Extent,
    axes: Mapping[str, Axis],
    tables: Tables,
) -> tuple[Array, _Extent]:
    """Try the whole run, then the shifted periods, then only the shifted names in those."""
    extents: list[_Extent] = [{}]
    if periods:
        extents.append(periods)
    if names:
        extents.append({**periods, **names})
    faults = []
    for strict, extent in product((True, False), extents):
        narrowed = {dim: _part(axes[dim], positions) for dim, positions in extent.items()}
        try:
            return ValueReader(parameter, {**axes, **narrowed}, tables, strict).read(value), extent
        except ScenarioError as error:
            faults.append(error)
    raise faults[1] if periods else faults[0]  # a gap outside the shift's periods is no fault


def _spread(values: Array, axis: int, positions: Sequence[int], length: int) -> Array:
    """`values` at these positions of an axis of that length, and NaN at the others."""
    whole = np.full((*values.shape[:axis], length, *values.shape[axis + 1 :]), np.nan)
    np.moveaxis(whole, axis, 0)[list(positions)] = np.moveaxis(values, axis, 0)
    return whole


def _part(axis: Axis, positions: Any) -> Axis:
    if isinstance(axis, Timeline):
        cut = slice(positions.start, positions.stop)
        labels = axis.labels[cut]
        ordinals = axis.ordinals[cut]
        lengths = axis.lengths[cut]
        return replace(axis, labels=labels, ordinals=ordinals, lengths=lengths)
    return Axis(axis.dim, tuple(axis.labels[k] for k in positions))
