"""From a trajectory file back to the run that was writing it."""

import json
from pathlib import Path

import numpy as np

from evosim.errors import TrajectoryError
from evosim.market.model import Equilibrium
from evosim.market.options import SolverOptions
from evosim.scenario.axes import Axis
from evosim.scenario.configuration import Run
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import NAMED_DIMS, PARAMETERS, UNNAMED, Parameter
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.time.timeline import counted_timeline
from evosim.trajectory import files, layout
from evosim.trajectory.raw import RawFile
from evosim.trajectory.reader import read_header
from evosim.trajectory.writer import CAUSE_BYTES, FileStore
from evosim.vi.problem import Array


def reopen(path: Path) -> FileStore:
    """A store that carries on where the file ends, as its only writer."""
    read_header(path)  # explains a missing or foreign file
    file = files.reopen(path)
    try:
        raw = RawFile(path, read_header(path))
        if raw.header.text_at.get("cause", (0, 0))[1] != CAUSE_BYTES:
            raise TrajectoryError(
                f"{path} was saved again by another program. Resume the original."
            )
        store = FileStore(_run(raw), path, file, raw.header)
        if store.periods:
            store.last = _last(raw, store.run.scenario)
        store.mark("running", "")
    except BaseException:
        file.close()
        raise
    return store


def _run(raw: RawFile) -> Run:
    attrs = raw.header.attrs
    plan = json.loads(attrs["plan"])
    span = plan["time"]
    time = counted_timeline(*span.values()) if isinstance(span, dict) else listed_timeline(span)
    axes = {"time": time} | {dim: Axis(dim, tuple(raw.labels(dim))) for dim in NAMED_DIMS}
    initial = raw.stored("initial").astype(float) if plan["initial"] == "given" else None
    shifts = tuple(Shift(**fields) for fields in plan["shifts"])
    inputs, owners = dict[str, Array](), tuple(plan.get("owners", ()))
    scenario = Scenario(attrs["title"], time, axes, inputs, initial, shifts, plan["seed"], owners)
    for key, parameter in PARAMETERS.items():
        if not parameter.optional or parameter.variable in raw.header.variables:
            inputs[key] = _input(raw, parameter, scenario)
    options = SolverOptions(**json.loads(attrs["configuration"])["solver"])
    return Run(scenario, options, attrs["configuration"])


def _input(raw: RawFile, parameter: Parameter, scenario: Scenario) -> Array:
    variables, planned = raw.header.variables, layout.PLANNED + parameter.variable
    name = planned if planned in variables else parameter.variable
    if name not in variables:  # it runs along an empty dimension
        return np.empty((1, *scenario.shape(parameter.dims)))
    sizes = dict(zip(variables[name].dims, variables[name].shape, strict=True))
    shape = [sizes.get(dim, 1) for dim in (f"{layout.PLANNED}time", *parameter.dims)]
    if (values := raw.values(name)).dtype == object:
        numbers = {text: k for k, text in enumerate(scenario.vocabulary(parameter.key))}
        values = np.array([numbers[text] if text else UNNAMED for text in values.flat])
    return values.astype(float).reshape(shape)


def _last(raw: RawFile, scenario: Scenario) -> Equilibrium:
    return Equilibrium._make(
        np.array(raw.stored(name)[-1], kind)
        if name in raw.header.variables
        else np.zeros(scenario.shape(dims))
        for name, (dims, kind, _) in layout.RESULTS.items()
    )
