"""From a trajectory file back to the run that was writing it."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import TrajectoryError
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.scenario.axes import Axis
from evosim.scenario.configuration import Run
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import NAMED_DIMS, PLACES, UNNAMED, Parameter, table
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.time.alignment import stored_timeline
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.time.timeline import Timeline, counted_timeline
from evosim.trajectory import damage, files, layout
from evosim.trajectory.raw import RawFile
from evosim.trajectory.reader import read_header
from evosim.trajectory.writer import FileStore
from evosim.vi.problem import Array


def reopen(path: Path) -> FileStore:
    """A store that carries on where the file ends, as its only writer."""
    read_header(path, quiet=True)  # explains a missing or foreign file
    file = files.reopen(path)
    try:
        raw = RawFile(path, read_header(path, quiet=True))
        if not raw.header.is_original:
            raise TrajectoryError(
                f"{path} was saved again by another program. Resume the original."
            )
        raw = damage.without_doubtful_end(raw)
        store = FileStore(_run(raw), path, file, raw.header)
        if store.periods:
            store.recall = partial(_record, raw, store.run.scenario)
            store.last, store.initial = store.recall(-1), raw.stored("initial").astype(float)
        store.take_over()
    except BaseException:
        file.close()
        raise
    return store


def _run(raw: RawFile) -> Run:
    attrs = raw.header.attrs
    plan = json.loads(attrs["plan"])
    time = _timeline(plan, raw)
    axes = {"time": time} | {dim: Axis(dim, tuple(raw.labels(dim))) for dim in NAMED_DIMS}
    axes["substitute"] = Axis("substitute", axes["commodity"].labels)
    initial = raw.stored("initial").astype(float) if plan["initial"] == "given" else None
    shifts = tuple(_shift(k, fields, raw) for k, fields in enumerate(plan["shifts"]))
    later = tuple((k, Shift(**fields)) for k, fields in plan.get("later_shifts", ()))
    inputs, owners = dict[str, Array](), tuple(plan.get("owners", ()))
    scenario = Scenario(
        attrs["title"], time, axes, inputs, initial, shifts, plan["seed"], owners, later
    )
    for key, parameter in scenario.parameters.items():
        linkless = key in PLACES and "location" in inputs
        if not parameter.optional or linkless or parameter.variable in raw.header.variables:
            inputs[key] = _input(raw, parameter, scenario)
    options = SolverOptions(**json.loads(attrs["configuration"])["solver"])
    return Run(scenario, options, attrs["configuration"])


def _timeline(plan: dict[str, Any], raw: RawFile) -> Timeline:
    span, calendar = plan["time"], plan.get("calendar", {})
    if isinstance(span, dict):
        time = counted_timeline(*span.values())
    elif raw.header.variables["time"].dtype.kind == "S":  # text stays text, whatever it says
        time = stored_timeline(np.array(span, object))
    else:
        time = listed_timeline(span, zone=calendar.get("zone"))
    return replace(time, **calendar)


def _shift(position: int, fields: dict[str, Any], raw: RawFile) -> Shift:
    if "open_ended" not in fields:  # version 1 tells only through the scenario as written
        scenario = json.loads(raw.header.attrs["configuration"]).get("scenario") or {}
        written = (
            shifts.get(fields["name"])
            if isinstance(shifts := scenario.get("shifts"), dict)
            else None
        )
        at_end = fields["end"] == raw.header.attrs["planned_periods"] - 1
        given = (
            written.get("end") is not None
            if isinstance(written, dict)
            else fields["name"] != "exit"
        )
        fields = fields | {"open_ended": bool(at_end) and not given}
    if (name := layout.AMOUNTS.format(position)) not in raw.header.variables:
        return Shift(**fields)
    shape = _planned_shape(raw, name, table(raw.labels("region"))[fields["target"]])
    return Shift(**fields, amounts=raw.values(name).astype(float).reshape(shape))


def _planned_shape(raw: RawFile, name: str, parameter: Parameter) -> list[int]:
    entry = raw.header.variables[name]
    sizes = dict(zip(entry.dims, entry.shape, strict=True))
    return [sizes.get(dim, 1) for dim in (f"{layout.PLANNED}time", *parameter.dims)]


def _input(raw: RawFile, parameter: Parameter, scenario: Scenario) -> Array:
    variables, planned = raw.header.variables, layout.PLANNED + parameter.variable
    name = planned if planned in variables else parameter.variable
    if name not in variables:  # it runs along an empty dimension
        return np.empty((1, *scenario.shape(parameter.dims)))
    if (values := raw.values(name)).dtype == object:
        numbers = {text: k for k, text in enumerate(scenario.vocabulary(parameter.key))}
        values = np.array([numbers[text] if text else UNNAMED for text in values.flat])
    return values.astype(float).reshape(_planned_shape(raw, name, parameter))


def _record(raw: RawFile, scenario: Scenario, period: int) -> Equilibrium:
    found: dict[str, Any] = {
        name: np.array(raw.stored(name)[period], kind)
        if name in raw.header.variables
        else np.zeros(scenario.shape(dims))
        for name, (dims, kind, _) in layout.RESULTS.items()
        if name in raw.header.variables or name not in layout.ONLY_WITH
    }
    return Equilibrium(**found)
