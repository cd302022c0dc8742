"""The `shifts` key."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario import parameters
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import NAME, PARAMETERS, Parameter
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.values.names import Vocabulary

KINDS = ("set", "add", "times", "growth", "ramp", "cycle", "noise")
KEYS = ("target", *KINDS, "firm", "commodity", "start", "end")


def read_shifts(
    value: Any, axes: Mapping[str, Axis], problems: Problems, vocabulary: Vocabulary
) -> tuple[Shift, ...]:
    shifts, time = [], axes["time"]
    assert isinstance(time, Timeline)
    for name, entry in problems.section("shifts", value).items():
        key, before = f"shifts.{name}", len(problems.found)
        spec, fields = problems.section(key, entry, KEYS), dict[str, Any]()
        with problems.under(f"{key}.target"):
            parameter, member = _target(spec.get("target"), axes)
            fields |= {
                "target": parameter.key,
                "where": _where(spec, parameter, member, axes, key, problems),
            }
        with problems.under(f"{key}.start"):
            fields["start"] = time.index(spec["start"]) if "start" in spec else 0
        with problems.under(f"{key}.end"):  # shortening a run must not break or bend its shifts
            fields["end"] = time.index_or_beyond(spec["end"]) if "end" in spec else len(time) - 1
        if fields.get("start", 0) > fields.get("end", math.inf):
            problems.add(key, f"it ends in {spec['end']}, before {spec['start']}. Swap the two.")
        with problems.under(key):
            target = PARAMETERS.get(str(spec.get("target")))
            if target and target.range is NAME and target.key != "demand.form":
                if [kind for kind in KINDS if kind in spec] != ["set"]:
                    raise ScenarioError(
                        f"{target.key} is a name, so it takes `set` and no other kind."
                    )
                spec["set"] = vocabulary.number(target, spec["set"])
            if spec.get("target") != "demand.form":
                fields |= _kind(spec, key, problems)
        if len(problems.found) == before:
            shifts.append(Shift(name, **fields))
    return tuple(shifts)


def _target(target: Any, axes: Mapping[str, Axis]) -> tuple[Parameter, str]:
    found = parameters.find(str(target))
    if target == "demand.form":
        raise ScenarioError("demand.form cannot shift. Shift that form's own parameters.")
    if found and (found[0].across is None or len(axes[found[0].across])):
        return found
    known = [
        key.replace("*", member)
        for key, parameter in PARAMETERS.items()
        for member in (axes[parameter.across].labels if parameter.across else [""])
    ]
    fault = "missing" if target is None else f"'{target}' matches no parameter that can shift"
    raise ScenarioError(f"{fault}. {suggestion(target, known)}")


def _where(
    spec: Mapping[str, Any],
    parameter: Parameter,
    member: str,
    axes: Mapping[str, Axis],
    key: str,
    problems: Problems,
) -> tuple[tuple[int, ...] | None, ...]:
    chosen: dict[str, tuple[int, ...]] = {}
    if parameter.across and member != "*":
        chosen[parameter.across] = (axes[parameter.across].index(member),)
    for dim in (dim for dim in ("firm", "commodity") if dim in spec):
        names = spec[dim] if isinstance(spec[dim], list | tuple | np.ndarray) else [spec[dim]]
        if dim not in parameter.dims:
            problems.add(
                f"{key}.{dim}", f"{spec['target']} does not vary by {dim}. Remove this key."
            )
        elif not len(names):
            problems.add(f"{key}.{dim}", "an empty list matches nothing. Name one, or remove it.")
        elif unknown := [name for name in names if axes[dim].find(name) is None]:
            problems.add(f"{key}.{dim}", *map(axes[dim].unknown, unknown[:12]))
        else:
            chosen[dim] = tuple(map(axes[dim].index, names))
    return tuple(chosen.get(dim) for dim in parameter.dims)


def _kind(spec: Mapping[str, Any], key: str, problems: Problems) -> dict[str, Any]:
    kinds = [kind for kind in KINDS if kind in spec]
    if len(kinds) != 1:
        has = listing(kinds) or "none"
        raise ScenarioError(f"a shift takes exactly one of {listing(KINDS)}; this has {has}.")
    kind = kinds[0]
    if kind in ("cycle", "noise"):
        names = ("amplitude", "period") if kind == "cycle" else ("sigma", "persistence")
        given = {"persistence": 0} | problems.section(f"{key}.{kind}", spec[kind], names)
        if absent := [name for name in names if name not in given]:
            raise ScenarioError(f"{kind} needs {listing(absent)}. Add it.")
        amount, second = (scalars.number(given[name]) for name in names)
        fields = {"amount": amount, names[1]: second}
    else:
        fields = {"amount": (amount := scalars.number(spec[kind]))}
    if kind != "set" and not math.isfinite(amount):
        raise ScenarioError(f"{kind} must be finite. To lift a limit, use `set: .inf`.")
    if kind == "growth" and amount < -1:
        raise ScenarioError(f"growth of {amount:g} is below -1. Write a fall of 2% as -0.02.")
    if kind == "cycle" and not 0 < second < math.inf:
        raise ScenarioError(f"a cycle's period must be above 0 and finite, not {second:g}.")
    if kind == "noise" and not (amount >= 0 and -1 <= second <= 1):
        raise ScenarioError(
            f"noise needs sigma ≥ 0 and persistence from -1 to 1, not {amount:g} and {second:g}."
        )
    return fields | {"kind": kind}
