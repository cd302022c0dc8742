"""What a branch does with the values that were set while its run was steered."""

from collections.abc import Collection, Iterator

import numpy as np

from evosim.market.declaration import Parameter
from evosim.scenario import notices, parameters
from evosim.scenario.checks import idle_settings
from evosim.scenario.configuration import Configuration
from evosim.scenario.model import Scenario
from evosim.scenario.named_entries import EntryReader
from evosim.scenario.overrides import Edit
from evosim.scenario.tables.library import Tables
from evosim.vi.problem import Array


def targets(edit: Edit, scenario: Scenario) -> Iterator[str]:
    """The parameters that an edit sets, as one or as a part of a section."""
    if found := parameters.find(edit.key, scenario.parameters):
        yield found[0].key
    else:
        yield from (key for key in scenario.parameters if key.startswith(f"{edit.key}."))


def still_steered(
    old: Scenario, new: Scenario, held: Configuration, tables: Tables
) -> dict[str, Array]:
    """What was set while steering, less the entries that an override names."""
    steering = dict(old.steering)
    for edit in held.edits:
        for key in [key for key in targets(edit, old) if key in steering]:
            parameter = old.parameters[key]
            named = np.array(True)
            if reader := EntryReader.of(edit.key, new, held.source.content, tables):
                found = reader.named(edit.given)
                named = named if found is None else found
                if parameter.across:
                    named = _of_member(named, parameter, edit.key, old)
            released = named & ~np.isnan(steering[key])
            if released.any():
                notices.say(f"scenario.{edit.key} replaces what was set for it while steering.")
                steering[key] = np.where(released, np.nan, steering[key])
    return {
        key: _with_new_members(given, new.shape(new.parameters[key].dims))
        for key, given in steering.items()
        if given is old.steering[key] or not np.isnan(given).all()
    }


def _of_member(named: np.ndarray, parameter: Parameter, key: str, scenario: Scenario) -> np.ndarray:
    """A mask over one constraint's, cap's or link's entries, as one over all of theirs."""
    assert parameter.across
    axis = parameter.dims.index(parameter.across)
    is_member = np.array(scenario.axes[parameter.across].labels) == parameter.name_in(key)
    along = is_member.reshape(-1, *[1] * (len(parameter.dims) - axis - 1))
    return np.expand_dims(named, axis) & along


def _with_new_members(given: Array, shape: tuple[int, ...]) -> Array:
    """Nothing was set for a constraint, cap or link that the branch adds."""
    room = [(0, size - had) for size, had in zip((1, *shape), given.shape, strict=True)]
    return np.pad(given, room, constant_values=np.nan)


def under_steering(scenario: Scenario, overridden: Collection[str]) -> Iterator[str]:
    """The overridden shifts, entries and exits that what was set goes over."""
    for shift in scenario.shifts:
        key = shift.name if shift.name in ("entry", "exit") else f"shifts.{shift.name}"
        given = scenario.steering.get(shift.target)
        if given is not None and idle_settings.is_among(f"scenario.{key}", overridden):
            chosen = shift.chosen(given.shape[1:])
            if (chosen & ~np.isnan(given)).any():
                yield (
                    f"scenario.{key} has no effect where {shift.target} was set while steering. "
                    "Override that key too, to release it."
                )
