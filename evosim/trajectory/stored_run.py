"""From a trajectory back to the run that was writing it."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from evosim.market.declaration import UNNAMED, Parameter
from evosim.market.options import SolverOptions
from evosim.scenario.axes import Axis
from evosim.scenario.configuration import Run
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import NAMED_DIMS, PLACES, table
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.time.alignment import stored_timeline
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.time.timeline import Timeline, counted_timeline
from evosim.trajectory import layout
from evosim.trajectory.raw import RawFile
from evosim.trajectory.units import tags_in
from evosim.vi.problem import Array

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class _Stored:
    """A file's or a Dataset's variables, with names as objects."""

    attrs: Mapping[Any, Any]
    dims: Mapping[Any, tuple[Any, ...]]
    values: Callable[[str], np.ndarray]

    def labels(self, dim: str) -> tuple[str, ...]:
        return tuple(self.values(dim)) if dim in self.dims else ()

    def shaped(self, name: str, values: np.ndarray, parameter: Parameter) -> Array:
        """An input, with length 1 along each dimension that it is stored without."""
        sizes = dict(zip(self.dims[name], values.shape, strict=False))
        dims = (f"{layout.PLANNED}time", *parameter.dims)
        return values.astype(float).reshape([sizes.get(dim, 1) for dim in dims])


def _in_dataset(ds: xr.Dataset) -> _Stored:
    def values(name: str) -> np.ndarray:
        found = ds.variables[name].values
        return found.astype(object) if found.dtype.kind == "U" else found

    return _Stored(ds.attrs, {name: each.dims for name, each in ds.variables.items()}, values)


def timeline_of(ds: xr.Dataset) -> Timeline:
    """All the periods that were planned, stored or not."""
    return _timeline(json.loads(ds.attrs["plan"]), _in_dataset(ds))


def planned_periods(plan: str) -> int:
    span = json.loads(plan)["time"]
    return len(counted_timeline(*span.values()) if isinstance(span, dict) else span)


def run_of(ds: xr.Dataset, periods: int) -> Run:
    """The run that made `ds`, as it stood after so many periods."""
    return _run(_in_dataset(ds), periods)


def run_in(raw: RawFile) -> Run:
    """The run that was writing this file."""
    dims = {name: entry.dims for name, entry in raw.header.variables.items()}
    return _run(_Stored(raw.header.attrs, dims, raw.values), raw.header.records)


def _run(raw: _Stored, periods: int) -> Run:
    attrs = raw.attrs
    plan = json.loads(attrs["plan"])
    time = _timeline(plan, raw)
    axes = {"time": time} | {dim: Axis(dim, raw.labels(dim)) for dim in NAMED_DIMS}
    axes["substitute"] = Axis("substitute", axes["commodity"].labels)
    initial = raw.values("initial").astype(float) if plan["initial"] == "given" else None
    shifts = tuple(_shift(k, fields, raw) for k, fields in enumerate(plan["shifts"]))
    later = tuple((k, Shift(**fields)) for k, fields in plan.get("later_shifts", ()))
    inputs = dict[str, Array]()
    owners = tuple(plan.get("owners", ()))
    units = plan.get("units", {})
    tags = {n: raw.labels(n) for n in tags_in(attrs) if n in raw.dims}
    scenario = Scenario(
        attrs["title"],
        time,
        axes,
        inputs,
        initial,
        shifts,
        plan["seed"],
        owners,
        later,
        units,
        tags,
    )
    for key, parameter in scenario.parameters.items():
        linkless = key in PLACES and "location" in inputs
        if not parameter.optional or linkless or parameter.variable in raw.dims:
            inputs[key] = _input(raw, parameter, scenario)
    options = SolverOptions(**json.loads(attrs["configuration"])["solver"])
    scenario = _as_changed(scenario, raw, plan.get("branched", 0), periods)
    return Run(scenario, options, attrs["configuration"])


def _as_changed(scenario: Scenario, raw: _Stored, branched: int, periods: int) -> Scenario:
    """With what a branch changed, and what had been set by the last of these periods."""
    variables = {key: scenario.parameters[key].variable for key in scenario.inputs}
    amended = frozenset(key for key, name in variables.items() if layout.PLANNED + name in raw.dims)
    since = min(branched, periods)
    steering = {}
    elapsed = 1.0
    for key, name in variables.items():
        if layout.STEERED + name in raw.dims:
            given = raw.values(layout.STEERED + name)[:periods].astype(float)
            given = np.concatenate([np.full((1, *given.shape[1:]), np.nan), given])
            same = (given == given[-1]) | (np.isnan(given) & np.isnan(given[-1]))
            others = np.flatnonzero(~same.reshape(len(given), -1).all(axis=1))
            steering[key] = given[-1:]
            since = max(since, int(others.max(initial=0)))
    if since and "duration" in raw.dims:
        lengths = raw.values("duration")
        elapsed = float(lengths[since - 1] if lengths.ndim else lengths)
    return replace(
        scenario,
        since=since,
        branched=branched,
        elapsed=elapsed,
        amended=amended,
        steering=steering,
    )


def _timeline(plan: dict[str, Any], raw: _Stored) -> Timeline:
    span = plan["time"]
    calendar = plan.get("calendar", {})
    if isinstance(span, dict):
        time = counted_timeline(*span.values())
    elif raw.values("time").dtype == object:  # text stays text, whatever it says
        time = stored_timeline(np.array(span, object))
    else:
        time = listed_timeline(span, zone=calendar.get("zone"))
    return replace(time, **calendar)


def _shift(position: int, fields: dict[str, Any], raw: _Stored) -> Shift:
    if "open_ended" not in fields:  # version 1 tells only through the scenario as written
        scenario = json.loads(raw.attrs["configuration"]).get("scenario") or {}
        shifts = scenario.get("shifts")
        written = shifts.get(fields["name"]) if isinstance(shifts, dict) else None
        at_end = fields["end"] == raw.attrs["planned_periods"] - 1
        given = (
            written.get("end") is not None
            if isinstance(written, dict)
            else fields["name"] != "exit"
        )
        fields = fields | {"open_ended": bool(at_end) and not given}
    fields = fields | {"where": tuple(at and tuple(at) for at in fields["where"])}
    name = layout.AMOUNTS.format(position)
    if name not in raw.dims:
        return Shift(**fields)
    parameter = table(raw.labels("region"))[fields["target"]]
    return Shift(**fields, amounts=raw.shaped(name, raw.values(name), parameter))


def _input(raw: _Stored, parameter: Parameter, scenario: Scenario) -> Array:
    planned = layout.PLANNED + parameter.variable
    name = planned if planned in raw.dims else parameter.variable
    if name not in raw.dims:  # it runs along an empty dimension
        return np.empty((1, *scenario.shape(parameter.dims)))
    values = raw.values(name)
    if values.dtype == object:
        numbers = {text: k for k, text in enumerate(scenario.vocabulary(parameter.key))}
        read = [numbers[text] if text else UNNAMED for text in values.flat]
        values = np.reshape(read, values.shape)
    return raw.shaped(name, values, parameter)
