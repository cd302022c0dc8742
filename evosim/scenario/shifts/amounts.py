"""A shift's amount, where it is more than one number."""

from collections.abc import Mapping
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

_ANY = Range("a number", lambda values: ~np.isnan(values))


def is_single(value: Any) -> bool:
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
    dims = ("time", *target.own_dims)
    assert isinstance(time, Timeline)
    allowed = NAME if target.range is NAME else _ANY
    parameter = replace(target, range=allowed, default=np.nan, optional=True, follows="")
    window = range(fields["start"], max(min(fields["end"], len(time) - 1), fields["start"]) + 1)
    where = dict(zip(target.dims, fields["where"], strict=True))
    names = {dim: at for dim in target.own_dims if (at := where[dim])}
    periods = {"time": window} if len(window) < len(time) else {}
    faults = []
    extents = ({}, *[periods] * bool(periods), *[periods | names] * bool(names))
    for strict, chosen in product((True, False), extents):
        narrowed = {dim: _part(axes[dim], at) for dim, at in chosen.items()}
        try:
            part = ValueReader(parameter, {**axes, **narrowed}, tables, strict).read(value)
            break
        except ScenarioError as error:
            faults.append(error)
    else:
        raise faults[bool(periods)]
    for axis, dim in enumerate(dims[1:], 1):
        if dim in chosen and part.shape[axis] > 1:
            whole = np.full((*part.shape[:axis], len(axes[dim]), *part.shape[axis + 1 :]), np.nan)
            np.moveaxis(whole, axis, 0)[list(chosen[dim])] = np.moveaxis(part, axis, 0)
            part = whole
    if len(part) > 1:  # outside its periods a shift keeps the nearest of its amounts
        rows = np.arange(len(time)).clip(window[0], window[-1])
        part = part[rows - window[0] * ("time" in chosen)]
    return np.expand_dims(part, 1 + target.dims.index(target.across)) if target.across else part


def _part(axis: Axis, positions: Any) -> Axis:
    if isinstance(axis, Timeline):
        cut = slice(positions.start, positions.stop)
        labels = axis.labels[cut]
        ordinals = axis.ordinals[cut]
        lengths = axis.lengths[cut]
        return replace(axis, labels=labels, ordinals=ordinals, lengths=lengths)
    return Axis(axis.dim, tuple(axis.labels[k] for k in positions))
