"""Settings that were given, but that nothing will read."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from evosim.market.diagnosis import conflicts
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.options import SolverOptions
from evosim.scenario import layering
from evosim.scenario.axes import Axis
from evosim.scenario.checks.lost_shifts import MOST_SHIFTS
from evosim.scenario.model import Scenario
from evosim.scenario.overrides import value_at
from evosim.scenario.reading import scalars
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.tables.numbers import MISSING

Unread = Iterator[tuple[Any, str]]  # entries of a parameter, and why nothing reads them
DIRECTIONS = ("cost.per_increase", "cost.per_decrease")
OUTRANKED = ("cost.per_change", "cost.elasticity")  # those that other parameters can leave unread


def in_scenario(
    scenario: Scenario, content: Mapping[str, Any], overridden: Collection[str], own: bool
) -> Iterator[str]:
    """`content` is the scenario as written. If it is not the user's `own`, only overrides count."""

    def given(key: str, anywhere: bool = own) -> Any:
        counts = anywhere or is_among(f"scenario.{key}", overridden)
        return value_at(content, key) if counts else None

    found = [*_idle_shifts(scenario), *_lone_halves(scenario, given)]
    replaced = {shift.target for shift in scenario.shifts if shift.kind == "set"}
    for key in scenario.inputs:
        if (key in replaced or key in OUTRANKED) and (value := given(key)) is not None:
            found += _idle_entries(scenario, key, value)
    noisy = any(shift.kind == "noise" for shift in scenario.shifts)
    if given("seed") is not None and not noisy and not content.get("generator"):
        found.append(("seed", "there is no noise and no generator, so replications are alike too"))
    if given("initial", False) is not None and _changes_are_free(scenario):
        found.append(("initial", "there is no cost of change"))
    yield from (f"scenario.{key} has no effect, because {why}." for key, why in found)
    yield from _blank_names(scenario, content)


def in_solver(
    scenario: Scenario, options: SolverOptions, overridden: Collection[str]
) -> Iterator[str]:
    if "solver.fallback" in overridden and options.method != "hybrid":
        yield f"solver.fallback has no effect, because the method {options.method} has none."
    elif (
        "solver.fallback" in overridden
        and options.fallback == "potential"
        and not options.uses_potential
    ):
        yield "solver.fallback=potential has no effect, because it needs metric=diagonal."
    if "solver.threads" in overridden and all(
        block.structures and all(now.features() for _, now in conflicts.distinct(block.structures))
        for block in scenario.blocks()
    ):
        yield "solver.threads has no effect, because a market structure is solved on one thread."


def is_among(key: str, overridden: Collection[str]) -> bool:
    """Whether an override sets this key, a part of it, or the section that holds it."""
    return any(
        f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")
        for other in overridden
        if "." in other
    )


def _chosen(scenario: Scenario, shift: Shift) -> np.ndarray:
    return shift.chosen(scenario.shape(scenario.parameters[shift.target].dims))


def _replaced(scenario: Scenario, key: str, after: int = -1) -> Unread:
    """The entries that a `set` replaces throughout the run.

    Given the position of a shift, those that a later `set` replaces for as long as that one acts.
    """
    first = 0
    last = len(scenario.time) - 1
    # A ramp remembers the value that it started from, so with one the whole run counts.
    ramped = any(shift.kind == "ramp" and shift.target == key for shift in scenario.shifts)
    if after >= 0 and not ramped:
        earlier = scenario.shifts[after]
        first = earlier.start
        if not earlier.touches(last, _an_entry(earlier)):
            last = earlier.end
    for shift in scenario.shifts[after + 1 :]:
        if (shift.target, shift.kind) == (key, "set") and shift.start <= first <= last <= shift.end:
            always = True if shift.amounts is None else ~np.isnan(shift.amounts).any(axis=0)
            yield _chosen(scenario, shift) & always, f"the shift '{shift.name}' always replaces it"


def _an_entry(shift: Shift) -> tuple[int, ...]:
    return tuple(at[0] if at else 0 for at in shift.where)


def _unread(scenario: Scenario, key: str) -> Unread:
    """The entries that another parameter leaves unread, whatever value they come to have."""
    if key == "cost.per_change" and all(way in scenario.inputs for way in DIRECTIONS):
        up = _has_own_value(scenario, "cost.per_increase")
        down = _has_own_value(scenario, "cost.per_decrease")
        yield up & down, "cost.per_increase and cost.per_decrease are both set"
    if key == "cost.elasticity":
        yield _always(scenario, "cost.scale", np.inf), "there is no cost.scale for it to bend"


def _has_own_value(scenario: Scenario, key: str) -> Any:
    """The entries that never take the value of the key that this one follows."""
    own = ~np.isnan(scenario.inputs[key]).any(axis=0)
    for replaced, _ in _replaced(scenario, key):
        own = own | replaced
    return own


def _always(scenario: Scenario, key: str, value: float) -> Any:
    """The entries that have this value, and that no shift touches."""
    same: Any = scenario.inputs[key] == value
    same = same[0, ...] if len(same) == 1 else same.all(axis=0)
    for shift in scenario.merged_shifts:
        if shift.target == key:
            same = same & ~_chosen(scenario, shift)
    return same


def _idle_entries(scenario: Scenario, key: str, value: Any) -> Iterator[tuple[str, str]]:
    """The key if nothing reads it, or else the names in its `value` that nothing reads."""
    parameter = scenario.parameters[key]
    reasons = [*_unread(scenario, key), *_replaced(scenario, key)]
    idle = np.False_
    for entries, why in reasons:
        idle = idle | entries
        if idle.all():
            if not np.all(scenario.inputs[key] == parameter.default):
                yield key, why
            return
    if not idle.any():
        return
    shape = scenario.shape(parameter.dims)
    is_default = np.broadcast_to((scenario.inputs[key] == parameter.default).all(axis=0), shape)
    for name, axis, position in _names_in(value, [scenario.axes[dim] for dim in parameter.dims]):
        if is_default.take(position, axis).all():
            continue
        for entries, why in reasons:
            if np.broadcast_to(entries, shape).take(position, axis).all():
                yield f"{key}.{name}", why


def _names_in(value: Any, axes: Sequence[Axis]) -> Iterator[tuple[Any, int, int]]:
    """Each name in a value's mappings, with the first axis that has it and its position there."""
    for layer in filter(layering.is_by_name, layering.layers(value)):
        for name in layer:
            for number, axis in enumerate(axes):
                position = axis.find(name)
                if position is not None:
                    yield name, number, position
                    break


def _idle_shifts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    replaced = {shift.target for shift in scenario.shifts if shift.kind == "set"}
    if len(scenario.shifts) >= MOST_SHIFTS:
        return
    may_be_unread = replaced.union(OUTRANKED)
    for position, shift in enumerate(scenario.shifts):
        if shift.name in ("entry", "exit") or shift.target not in may_be_unread:
            continue
        reasons = list(_unread(scenario, shift.target))
        if shift.target in replaced:
            reasons += _replaced(scenario, shift.target, position)
        for entries, why in reasons:
            if (entries | ~_chosen(scenario, shift)).all():
                yield f"shifts.{shift.name}", f"it shifts {shift.target}, and {why}"
                break


def _lone_halves(scenario: Scenario, given: Any) -> Iterator[tuple[str, str]]:
    """A constraint or cap acts only with both a use and a limit."""
    for section, dim in (("constraints", "constraint"), ("shared", "cap")):
        names = scenario.axes[dim].labels
        if not names or not given(section) or f"{section}.*.use" not in scenario.inputs:
            continue
        for half, other, value in (("use", "limit", np.inf), ("limit", "use", 0.0)):
            key = f"{section}.*.{other}"
            along = scenario.parameters[key].dims.index(dim)
            by_member = _always(scenario, key, value).swapaxes(0, along)
            absent = by_member.reshape(len(by_member), -1).all(axis=1)
            if not np.count_nonzero(absent):
                continue
            for name in compress(names, np.broadcast_to(absent, len(names))):
                if given(f"{section}.{name}.{half}") is not None:
                    yield f"{section}.{name}.{half}", f"'{name}' has no {other}"


def _changes_are_free(scenario: Scenario) -> bool:
    if not {"max_increase", "max_decrease"}.isdisjoint(scenario.inputs):
        return False
    if unknown_components(scenario.inputs):  # it may read the previous outputs
        return False
    keys = (key for key in ("cost.per_change", *DIRECTIONS) if key in scenario.inputs)
    return all(_always(scenario, key, 0.0).all() for key in keys)


def _blank_names(scenario: Scenario, content: Mapping[str, Any]) -> Iterator[str]:
    """Owners and leaders with names such as NA, which tables use for a missing value."""
    written = {key: content.get(key) for key in ("owner", "leader")}
    for owners in reversed(list(layering.layers(written["owner"]))):
        if layering.is_by_name(owners):
            written |= {f"owner.{firm}": owner for firm, owner in owners.items()}
        else:
            written["owner"] = owners
    for name, shift in (content.get("shifts") or {}).items():
        if isinstance(shift, Mapping) and shift.get("target") in ("owner", "leader"):
            written[f"shifts.{name} ({shift['target']})"] = shift.get("set")
    for key, name in written.items():
        blank = isinstance(name, str) and name and scalars.folded(name) in {*MISSING} - {"none"}
        if blank and scenario.axes["firm"].find(name) is None:
            yield (
                f"scenario.{key}: '{name}' is read as a missing name, so nobody merges or leads "
                "under it. Choose another name, or write `independent` if that is meant."
            )
