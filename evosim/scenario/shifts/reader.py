"""The `shifts` key."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing, suggestion
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME
from evosim.scenario import parameters
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.amounts import is_single, read_amounts
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.shifts.timing import Span, read_timing
from evosim.scenario.tables.library import Tables
from evosim.scenario.tags import Tags, tagged
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.values.names import Vocabulary

KINDS = ("set", "add", "times", "growth", "ramp", "cycle", "noise")
SELECTORS = ("firm", "region", "commodity")
KEYS = ("target", *KINDS, *SELECTORS, "start", "end", "per", "surprise")


def read_shifts(
    value: Any,
    axes: Mapping[str, Axis],
    problems: Problems,
    vocabulary: Vocabulary,
    tables: Tables,
    tags: Tags,
) -> tuple[Shift, ...]:
    """All the shifts, even those that start after the run."""
    shifts = []
    time = axes["time"]
    assert isinstance(time, Timeline)
    known = dict.fromkeys((*KEYS, *tags))
    table = parameters.table(axes["region"])
    if not (entries := problems.section("shifts", value)):
        return ()
    span = Span.of(time)
    for name, entry in entries.items():
        if isinstance(entry, Shift):  # that of a stored run
            shifts.append(entry)
            continue
        key = f"shifts.{name}"
        before = len(problems.found)
        spec = problems.section(key, entry, known)
        fields: dict[str, Any] = {}
        target, member = parameters.find(str(spec.get("target")), table) or (None, "")
        with problems.under(f"{key}.target"):
            if "target" not in spec:
                _refuse_misspelt(name, entries)
            parameter = _shiftable(target, spec.get("target"), axes)
            fields["where"] = _where(spec, parameter, member, axes, tags, key, problems)
            fields["target"] = parameter.key
        if "surprise" in spec:
            with problems.under(f"{key}.surprise"):
                fields["surprise"] = scalars.switch(spec["surprise"])
        kinds = [kind for kind in KINDS if kind in spec]
        fields |= read_timing(name, spec, kinds[0] if kinds else "", span, problems)
        with problems.under(key):
            if target and target.range is NAME and not target.fixed:
                if kinds != ["set"]:
                    raise ScenarioError(
                        f"{target.key} is a name, so it takes `set` and no other kind."
                    )
                number = vocabulary.number if is_single(spec["set"]) else vocabulary.numbered
                spec["set"], parameter = number(target, spec["set"]), vocabulary.reading(target)
            if "target" in fields or not (target and target.fixed):
                amount, more = _kind(spec, kinds, key, problems)
                if is_single(amount):
                    fields.update(more, amount=scalars.number(amount))
                    _check_amounts(more["kind"], fields["amount"], fields["amount"])
                elif len(problems.found) == before and fields["start"] >= len(time):
                    fields.update(more, amount=math.nan)  # no period says which to read
                elif len(problems.found) == before:
                    amounts = read_amounts(amount, parameter, fields, axes, tables)
                    if not (given := amounts[~np.isnan(amounts)]).size:
                        raise ScenarioError(f"{more['kind']} has no value. Give it one.")
                    _check_amounts(more["kind"], given.min(), given.max())
                    fields.update(more, amount=float(given[0]), amounts=amounts)
        if len(problems.found) == before:
            shifts.append(Shift(name, **fields))
    return tuple(shifts)


def _refuse_misspelt(name: str, shifts: Mapping[str, Any]) -> None:
    """An override of a shift that is not there begins a new one, which then lacks its target."""
    others = [other for other in shifts if other != name]
    if nearest := get_close_matches(name, others, n=1):
        raise ScenarioError(f"missing, for '{name}' is a new shift. Did you mean '{nearest[0]}'?")


def _shiftable(found: Parameter | None, target: Any, axes: Mapping[str, Axis]) -> Parameter:
    if target == "demand.form":
        raise ScenarioError("demand.form cannot shift. Shift that form's own parameters.")
    if found and found.fixed:
        raise ScenarioError(f"{target} cannot change over time. Set it in the scenario.")
    if found and found.needs and not len(axes[found.needs]):
        lacking = parameters.key_listing(found.needs)
        raise ScenarioError(f"{target} has no meaning without `{lacking}`. Add those.")
    if found and (found.across is None or len(axes[found.across])):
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
    tags: Tags,
    key: str,
    problems: Problems,
) -> tuple[tuple[int, ...] | None, ...]:
    chosen: dict[str, tuple[int, ...]] = {}
    if parameter.across and member != "*":
        chosen[parameter.across] = (axes[parameter.across].index(member),)
    for selector in filter(spec.__contains__, (*SELECTORS, *tags)):
        dim = "firm" if selector in tags else selector
        given = spec[selector]
        place = f"{key}.{selector}"
        names = given if isinstance(given, list | tuple | np.ndarray) else [given]
        if dim not in parameter.dims:
            problems.add(place, f"{spec['target']} does not vary by {dim}. Remove this key.")
        elif not len(names):
            problems.add(place, "an empty list matches nothing. Name one, or remove it.")
        elif selector in tags:
            with problems.under(place):
                if words := tags[selector]:
                    firms = tagged(selector, words, list(names))
                    if not (both := [k for k in chosen.get(dim, sorted(firms)) if k in firms]):
                        raise ScenarioError(
                            f"none of the firms that the other keys choose has the {selector} "
                            f"{listing(names)}. Widen one of them."
                        )
                    chosen[dim] = tuple(both)
        elif unknown := [name for name in names if axes[dim].find(name) is None]:
            problems.add(place, *map(axes[dim].unknown, unknown[:12]))
        else:
            chosen[dim] = tuple(map(axes[dim].index, names))
    return tuple(map(chosen.get, parameter.dims))


def _kind(
    spec: Mapping[str, Any], kinds: list[str], key: str, problems: Problems
) -> tuple[Any, dict[str, Any]]:
    """The amount as written, and the fields that go with it."""
    if len(kinds) != 1:
        has = listing(kinds) or "none"
        raise ScenarioError(f"a shift takes exactly one of {listing(KINDS)}; this has {has}.")
    kind = kinds[0]
    if kind not in ("cycle", "noise"):
        return spec[kind], {"kind": kind}
    names = ("amplitude", "period") if kind == "cycle" else ("sigma", "persistence")
    given = {"persistence": 0} | problems.section(f"{key}.{kind}", spec[kind], names)
    if absent := [name for name in names if name not in given]:
        raise ScenarioError(f"{kind} needs {listing(absent)}. Add it.")
    second = scalars.number(given[names[1]])
    if kind == "cycle" and not 0 < second < math.inf:
        raise ScenarioError(f"a cycle's period must be above 0 and finite, not {second:g}.")
    if kind == "noise" and not -1 <= second <= 1:
        raise ScenarioError(f"noise needs persistence from -1 to 1, not {second:g}.")
    return given[names[0]], {"kind": kind, names[1]: second}


def _check_amounts(kind: str, least: float, most: float) -> None:
    if kind != "set" and (math.isinf(least) or math.isinf(most)):
        raise ScenarioError(f"{kind} must be finite. To lift a limit, use `set: .inf`.")
    if kind == "growth" and least < -1:
        raise ScenarioError(f"growth of {least:g} is below -1. Write a fall of 2% as -0.02.")
    if kind == "noise" and least < 0:
        raise ScenarioError(f"noise needs sigma ≥ 0, not {least:g}.")
