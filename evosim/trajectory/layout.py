"""What a trajectory holds. docs/reference/trajectory.md describes the same for users."""

import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evosim.market.catalogue import RESULTS
from evosim.market.declaration import OUTPUT, Result
from evosim.market.ranges import NAME
from evosim.scenario.configuration import Run
from evosim.scenario.description import as_json
from evosim.scenario.model import Scenario, dense
from evosim.scenario.parameters import INITIAL, NAMED_DIMS, PARAMETERS, without_regions
from evosim.scenario.period_markets import Block
from evosim.scenario.units import labels as unit_labels
from evosim.trajectory import units
from evosim.version import __version__

FORMAT_VERSION = 2
FILE_NAME = "trajectory.nc"
PLANNED = "planned_"  # before a name: that input for every period, without its shifts
STEERED = "steered_"  # before a name: what was set for that input, and NaN elsewhere
AMOUNTS = PLANNED + "shift_{}"  # a shift's amounts, by its place among the shifts


class Variable(NamedTuple):
    """`data` has no periods yet if `dims` begin with time."""

    dims: tuple[str, ...]
    data: np.ndarray
    long_name: str
    texts: Iterable[str] = ()  # every name that a variable of names may hold
    zone: str | None = None  # whose clocks dates are shown on
    unit: str = ""
    describes: bool = False  # a coordinate along another's dimension, such as a tag

    @property
    def attrs(self) -> dict[str, str]:
        attrs = {"long_name": self.long_name}
        if self.zone:
            attrs["zone"] = self.zone
        return attrs | units.cf_attribute(self.unit) if self.unit else attrs


def variables(scenario: Scenario) -> dict[str, Variable]:
    """All variables, less those along a dimension of length 0, which NetCDF cannot hold."""

    time = scenario.time
    inputs = scenario.inputs
    empty = frozenset(dim for dim, size in scenario.sizes.items() if not size)
    zone = time.zone if time.unit == "date" and time.zone != "UTC" else None
    found = {"time": Variable(("time",), time.coordinate(0, 0), "period", time.labels, zone)}
    for dim, axis in scenario.axes.items():
        if dim not in (*empty, "time") and (dim != "substitute" or "demand.substitutes" in inputs):
            found[dim] = Variable((dim,), np.array(axis.labels, object), dim, axis.labels)
    for result in _results(tuple(inputs), empty):
        found[result.name] = _record(scenario, result.dims, result.dtype, result.long_name)
    initial = np.array(np.nan) if scenario.initial is None else scenario.initial
    found["initial"] = Variable(OUTPUT, dense(initial, scenario.shape(OUTPUT)), INITIAL.long_name)
    for key in inputs:
        found |= _of_input(scenario, key)
    for k, shift in enumerate(scenario.shifts):
        if shift.amounts is not None:
            dims = scenario.parameters[shift.target].dims
            long_name = f"amounts of the shift {shift.name}"
            found[AMOUNTS.format(k)] = _planned(dims, shift.amounts, long_name)
    found = {name: each for name, each in found.items() if empty.isdisjoint(each.dims)}
    return labelled(found, scenario) if scenario.units or scenario.tags else found


def _record(
    scenario: Scenario, dims: tuple[str, ...], dtype: Any, long_name: str, texts: Any = ()
) -> Variable:
    """A variable that is stored period by period."""
    blank = np.empty((0, *scenario.shape(dims)), dtype)
    return Variable(("time", *dims), blank, long_name, texts)


def _of_input(scenario: Scenario, key: str) -> dict[str, Variable]:
    """An input that varies also stores what was planned for it, and anything that was set."""
    parameter = scenario.parameters[key]
    name = parameter.variable
    dims = parameter.dims
    long_name = parameter.long_name
    texts = scenario.vocabulary(key) if parameter.range is NAME else ()
    if key in scenario.constant:
        data = spelt(scenario, key, scenario.constant[key])[0, ...]
        return {name: Variable(dims, data, long_name, texts)}
    values = spelt(scenario, key, scenario.inputs[key])
    found = {name: _record(scenario, dims, values.dtype, long_name, texts)}
    if key in scenario.steering:
        found[STEERED + name] = _record(scenario, dims, float, f"{long_name}, where it was set")
    found[PLANNED + name] = _planned(dims, values, f"{long_name}, unshifted", texts)
    return found


@lru_cache
def _results(keys: tuple[str, ...], empty: frozenset[str]) -> list[Result]:
    """Those that a scenario with these inputs and empty dimensions has."""
    found = [result for result in RESULTS.values() if has_result(result, keys)]
    if "region" in empty:
        found = [replace(result, dims=without_regions(result.dims)) for result in found]
    return [result for result in found if empty.isdisjoint(result.dims)]


def has_result(result: Result, keys: Collection[str]) -> bool:
    return not result.only_with or any(key in keys for key in result.only_with)


def labelled(found: Mapping[str, Variable], scenario: Scenario) -> dict[str, Variable]:
    """With their units, and with the coordinates for tags and for units that vary."""
    labels = unit_labels(scenario)
    texts = {name: ("firm", list(words)) for name, words in scenario.tags.items()}
    return {
        name: variable._replace(unit=units.single(labels, units.kind_of(name)))
        for name, variable in found.items()
    } | {
        name: Variable((dim,), np.array(words, object), name, words, describes=True)
        for name, (dim, words) in (texts | units.coordinates(labels, found)).items()
    }


def _planned(
    dims: tuple[str, ...], values: np.ndarray, long_name: str, texts: Iterable[str] = ()
) -> Variable:
    kept = [d for d, n in zip((f"{PLANNED}time", *dims), values.shape, strict=True) if n != 1]
    return Variable(tuple(kept), values.squeeze(), long_name, texts)


def spelt(scenario: Scenario, key: str, values: np.ndarray) -> np.ndarray:
    return scenario.vocabulary(key)[values.astype(int)] if PARAMETERS[key].range is NAME else values


def block_values(scenario: Scenario, block: Block) -> dict[str, np.ndarray]:
    """The parts of a block's records that are known before it is solved."""
    inputs = {
        PARAMETERS[key].variable: spelt(scenario, key, block.values[key])
        for key in scenario.varying
    }
    inputs |= {STEERED + PARAMETERS[k].variable: given for k, given in scenario.steering.items()}
    return {"time": scenario.time.coordinate(block.first, block.last), **inputs}


def attributes(run: Run) -> dict[str, Any]:
    scenario = run.scenario
    labels = run.scenario.time.labels
    plan: dict[str, Any] = {
        "time": {"start": labels[0], "stop": labels[-1], "step": labels.step}
        if isinstance(labels, range)
        else labels,
        "seed": scenario.seed,
        "initial": "equilibrium" if scenario.initial is None else "given",
        "shifts": [shift.stored() for shift in scenario.shifts],
        "names": fingerprint(scenario.axes[dim].labels for dim in NAMED_DIMS),
    }
    if scenario.branched:
        plan["branched"] = scenario.branched
    if scenario.later_shifts:
        plan["later_shifts"] = [(k, shift.stored()) for k, shift in scenario.later_shifts]
    time = scenario.time
    if time.unit == "date" or time.zone:
        plan["calendar"] = {"zone": time.zone, "step": time.step, "lengths": time.lengths}
    if scenario.other_owners:
        plan["owners"] = scenario.other_owners
    if scenario.units:
        plan["units"] = scenario.units
    return {
        "title": scenario.name,
        "evosim_format": FORMAT_VERSION,
        "evosim_version": __version__,
        "planned_periods": len(scenario.time),
        "status": "running",
        "cause": "",
        "configuration": run.description,
        "plan": as_json(plan),
    } | units.attributes(unit_labels(scenario), scenario.tags)


def fingerprint(labels: Iterable[Iterable[str]]) -> int:
    """Of the names along each dimension, in their order."""
    return zlib.crc32("\n".join(map("\t".join, labels)).encode(errors="replace"))
