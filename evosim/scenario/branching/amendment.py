"""Overrides on a stored run, whose scenario file and tables may be long gone.

The run is written out as a scenario again, with its arrays and shifts held as they are. Only
`time`, `entry`, `exit` and a shift that is overridden are read afresh, from its stored record.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import Parameter
from evosim.market.ranges import SWITCH, WHOLE
from evosim.scenario import notices, units
from evosim.scenario.branching import steered
from evosim.scenario.branching.timed import timed_keys
from evosim.scenario.build import read_unchecked
from evosim.scenario.checks import idle_overrides, idle_settings, likely_slips
from evosim.scenario.checks.validation import check_periods
from evosim.scenario.configuration import Configuration, Run, configure, read_solver
from evosim.scenario.description import described
from evosim.scenario.model import Scenario
from evosim.scenario.overrides import Override
from evosim.scenario.parameters import NAMED_DIMS, PLACES
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.held import Held
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.values.dimensions import read_time
from evosim.vi.problem import Array

Settings = Sequence[Override]
_AS_WRITTEN = ("time", "shifts", "entry", "exit")
_AXES = {"firms": "firm", "commodities": "commodity", "regions": "region", "hubs": "hub"}
_PLANNING = ("foresight", "replan", "interest")  # fixed within a run, but not across a branch


def _section(key: str) -> str:
    """`cost` for `scenario.cost.scale`, '' for `scenario` itself, and any other key as it is."""
    if not key.startswith("scenario"):
        return key
    return key.partition(".")[2].partition(".")[0]


def amended(run: Run, settings: Settings, start: int, elapsed: float) -> Run:
    """`run` with these settings in force from the period `start` on.

    `elapsed` is the duration of the period before that.
    """
    old = run.scenario
    tables = Tables(Path())
    _refuse_unchangeable(settings, start)

    # All overrides go on the record. It describes the branch, and gives its periods and shifts.
    record = _record(run, settings)
    on_record = configure(Source(record, Path()), settings)
    written = dict(on_record.source.content)
    time = old.time
    if written.get("time") != record.get("time"):
        time = _new_time(written.get("time"), old.time, start, tables)

    # The others also go on the stored arrays, which give every other value.
    content = _held(old, len(time)) | {"time": time} | timed_keys(old, record, written, len(time))
    others = [
        (key, value)
        for key, value in settings
        if key.startswith("scenario.") and _section(key) not in _AS_WRITTEN
    ]
    on_arrays = configure(Source(content, Path()), others)

    problems = Problems()
    options = read_solver(_solver_settings(run, settings, on_record), problems)
    new, faulty = read_unchecked(
        on_arrays.source, problems, tables, Limit.ON_DISK, old.other_owners
    )
    problems.refuse()
    new = _continuing(old, new, start, problems)
    new = replace(new, steering=steered.still_steered(old, new, on_arrays, tables))
    if differs(old, new) or options != run.options or start < old.branched:
        new = replace(new, since=start, branched=start, elapsed=elapsed)
    check_periods(new, problems, faulty, options.plain_only())
    problems.refuse()

    likely_slips.warn(new)
    content = {**on_arrays.source.content, "generator": record.get("generator")}
    for warning in (
        *idle_settings.in_scenario(new, content, on_record.overridden, own=False),
        *idle_settings.in_solver(new, options, on_record.overridden),
        *steered.under_steering(new, on_record.overridden),
        *_idle_overrides(old, new, on_record, on_arrays, tables),
    ):
        notices.say(warning)
    if record.get("generator") and new.seed != old.seed:
        notices.say("in a branch, scenario.seed changes only noise. The market stays as drawn.")
    return Run(new, options, described(written, options))


def _refuse_unchangeable(settings: Settings, start: int) -> None:
    unchangeable = {"", *_AXES, "generator", "calibrated"}
    if start:
        unchangeable.add("initial")
    problems = Problems()
    for key, _ in settings:
        if _section(key) in unchangeable:
            problems.add(key, "a branch cannot change this. Run the scenario afresh.")
    problems.refuse()


def _record(run: Run, settings: Settings) -> dict[str, Any]:
    """The scenario as the run describes it, with its time as a span if a setting needs one."""
    record = json.loads(run.description).get("scenario") or {}
    labels = run.scenario.time.labels
    needs_span = any(key.startswith("scenario.time.") for key, _ in settings)
    if needs_span and isinstance(labels, range) and not isinstance(record.get("time"), dict):
        record["time"] = {"start": labels[0], "stop": labels[-1], "step": labels.step}
    return record


def _new_time(written: Any, old: Timeline, start: int, tables: Tables) -> Timeline:
    problems = Problems()
    with problems.under("time"):
        time = read_time(written, tables)
        both = min(len(time), len(old))
        if list(time.labels[:both]) != list(old.labels[:both]) or len(time) < start:
            raise ScenarioError("a branch keeps the stored periods. Change only its `stop`.")
    problems.refuse()
    return time


def _solver_settings(run: Run, settings: Settings, on_record: Configuration) -> Mapping[str, Any]:
    """Another solver comes with its own options. Otherwise only those that are typed change."""
    if "solver" in dict(settings):
        return on_record.solver
    typed = {key.removeprefix("solver.") for key, _ in settings if key.startswith("solver.")}
    changes = {name: value for name, value in on_record.solver.items() if name in typed}
    return asdict(run.options) | changes


def _idle_overrides(
    old: Scenario, new: Scenario, written: Configuration, held: Configuration, tables: Tables
) -> Iterator[str]:
    """Each override is judged where it took effect: on the record, or on the stored arrays."""
    for place, warning in written.idle_overrides(new, tables).items():
        key = written.settings[place][0]
        is_solver = key.startswith("solver")
        # The record does not show the stored solver's options, so it cannot say what they were.
        if _section(key) in _AS_WRITTEN or (is_solver and idle_overrides.ALREADY not in warning):
            yield warning
    for place, warning in held.idle_overrides(new, tables).items():
        edits = [edit for edit in held.edits if edit.override == place]
        if not any(key in old.steering for edit in edits for key in steered.targets(edit, old)):
            yield warning


def _held(scenario: Scenario, periods: int) -> dict[str, Any]:
    """A scenario's content that reads back as these very arrays."""
    content: dict[str, Any] = {"name": scenario.name, "seed": scenario.seed}
    content |= {key: list(scenario.axes[d].labels) for key, d in _AXES.items() if scenario.axes[d]}
    content |= {"units": units.as_written(scenario), "tags": dict(scenario.tags)}
    if scenario.initial is not None:
        content["initial"] = Held(scenario.initial[None], periods)
    for key, values in scenario.inputs.items():
        parameter = scenario.parameters[key]
        for name, part in _by_member(scenario, parameter, values):
            *sections, leaf = (name if word == "*" else word for word in key.split("."))
            section = content
            for word in sections:
                section = section.setdefault(word, {})
            if key in PLACES and parameter.across:
                section[leaf] = scenario.vocabulary(key)[int(part[0])]
            elif parameter.range is SWITCH and not parameter.own_dims and len(part) == 1:
                section[leaf] = bool(part[0])
            elif not np.isnan(part).all():
                section[leaf] = Held(part, periods)
    return content


def _by_member(
    scenario: Scenario, parameter: Parameter, values: Array
) -> Iterator[tuple[str, Array]]:
    if not parameter.across:
        yield "", values
        return
    parts = np.moveaxis(values, 1 + parameter.dims.index(parameter.across), 0)
    for k, name in enumerate(scenario.axes[parameter.across].labels):
        yield name, parts[k % len(parts)]


def _same(old: Array, new: Array) -> bool:
    """Whether they agree in all the periods and members that both have."""
    both = tuple(
        slice(min(m, n) if min(m, n) > 1 else None)
        for m, n in zip(old.shape, new.shape, strict=True)
    )
    old, new = np.broadcast_arrays(old[both], new[both])
    return np.array_equal(old, new, equal_nan=True)


def _continuing(old: Scenario, new: Scenario, start: int, problems: Problems) -> Scenario:
    """`new`, told what it takes over. Each key that has changed is stored period by period."""
    grown = _grown_dims(old, new, problems)
    inputs = dict(new.inputs)
    changed = set(old.varying)
    for key, parameter in new.parameters.items():
        usual = parameter.unset()
        has_new_members = parameter.across in grown
        if key in old.inputs or (has_new_members and parameter.before_added is not None):
            inputs.setdefault(key, usual)
        if key not in inputs:
            continue
        was = old.inputs.get(key, usual)
        now = inputs[key]
        if has_new_members and parameter.across:
            old_members = range(len(old.axes[parameter.across]))
            now = now.take(old_members, 1 + parameter.dims.index(parameter.across), mode="clip")
        same = not now.size or _same(was, now)
        if parameter.fixed and key not in _PLANNING:
            if start and not (same or _is_unused_delay(parameter, old)):
                problems.add(key, "it cannot change in mid-run. Run the scenario afresh.")
        elif has_new_members or not same:
            changed.add(key)
        if key.endswith("investment.cost") and now.size and start:
            was_offered = np.isfinite(was).any(axis=0)
            if np.any(was_offered & np.isinf(now[min(start, len(now) - 1)])):
                problems.add(key, "it cannot become infinite. Set investment.limit to 0.")
    return replace(
        new,
        inputs=inputs,
        initial=old.initial if start else new.initial,
        amended=frozenset(changed if start else ()),
        since=old.since,
        branched=old.branched,
        elapsed=old.elapsed,
    )


def _grown_dims(old: Scenario, new: Scenario, problems: Problems) -> set[str]:
    """The dimensions that gain names. A branch that loses a name, or changes a tag, is refused."""
    grown = {dim for dim in NAMED_DIMS if new.axes[dim].labels != old.axes[dim].labels}
    for dim in grown:
        if new.axes[dim].labels[: len(old.axes[dim])] != old.axes[dim].labels:
            problems.add(dim, "a branch cannot remove one. Lift its limit, or close it.")
    for name, words in old.tags.items():
        if new.tags.get(name) != words:
            problems.add(f"tags.{name}", "a branch can add a tag, but not change one. Add another.")
    problems.refuse()
    return grown


def _is_unused_delay(parameter: Parameter, old: Scenario) -> bool:
    """Nothing was on order, so a branch that brings in investment may choose its delay."""
    needed = parameter.idle_without
    return parameter.range is WHOLE and bool(needed) and needed not in old.inputs


def differs(old: Scenario, new: Scenario) -> bool:
    """Whether the two give the solver other inputs, in any period that both have."""

    def facts(each: Scenario) -> tuple[Any, ...]:
        return list(each.time.labels), each.seed, each.names, set(each.inputs), set(each.steering)

    def initial(each: Scenario) -> Array:
        return np.full((1, 1), np.nan) if each.initial is None else each.initial

    def amounts(shift: Shift) -> Array:
        return np.array([shift.amount]) if shift.amounts is None else shift.amounts

    def shifts(each: Scenario) -> str:
        return json.dumps([shift.stored() for shift in each.shifts])

    return (
        facts(old) != facts(new)
        or shifts(old) != shifts(new)
        or not _same(initial(old), initial(new))
        or not all(_same(old.steering[key], values) for key, values in new.steering.items())
        or not all(_same(values, new.inputs[key]) for key, values in old.inputs.items())
        or not all(
            np.array_equal(amounts(a), amounts(b), equal_nan=True)
            for a, b in zip(old.shifts, new.shifts, strict=True)
        )
    )
