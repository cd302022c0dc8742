"""From a source to a `Scenario`, noting every fault on the way.

A value that is at fault is left out, so that the rest can still be checked. Only without its
periods, firms or commodities is a scenario refused at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from evosim.errors import ScenarioError
from evosim.scenario import calibrated, demand_forms
from evosim.scenario.axes import Axis
from evosim.scenario.checks import likely_slips
from evosim.scenario.checks.validation import check_periods
from evosim.scenario.inputs import InputReader
from evosim.scenario.model import Scenario, own_unless_owned
from evosim.scenario.parameters import MEMBER_DIMS, table
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.sections import read_members, read_sections
from evosim.scenario.shifts import entry_and_exit
from evosim.scenario.shifts import reader as shift_reader
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.scenario.tags import read_tags
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.units import read_units
from evosim.scenario.values import random_markets
from evosim.scenario.values.dimensions import read_axes
from evosim.scenario.values.names import Vocabulary
from evosim.vi.problem import Array


def build(
    source: Source, problems: Problems, tables: Tables, room: Limit, plain_only: Sequence[str]
) -> Scenario:
    """Read and check every period, raising one `ScenarioError` with all of `problems`.

    `room` limits the size of the results. `plain_only` are the solver's settings that no market
    structure can go with.
    """
    scenario, faulty = read_unchecked(source, problems, tables, room)
    if record := source.content.get(calibrated.KEY):
        record = problems.section(calibrated.KEY, record, calibrated.KEYS)
        scenario = calibrated.with_yielding_floors(scenario, record, tables)
    check_periods(scenario, problems, faulty, plain_only)
    problems.refuse()
    likely_slips.warn(scenario)
    return scenario


def read_unchecked(
    source: Source, problems: Problems, tables: Tables, room: Limit, owners: Sequence[str] = ()
) -> tuple[Scenario, set[str]]:
    """The scenario before its periods are checked, and the keys that it lacks for being faulty.

    `owners` are those besides the firms that a stored run has numbered already.
    """
    sections = read_sections(source.content, problems)
    top = sections[""]

    # The names along each dimension.
    axes = read_axes(top, tables, room, problems)
    time = axes["time"]
    assert isinstance(time, Timeline)
    seed = _seed(top, problems)
    drawn = _drawn(top, axes, seed, problems)
    members = {}
    for section, dim in MEMBER_DIMS.items():
        axes[dim], members[section] = read_members(section, top, drawn, axes, tables, problems)
    places = Axis("place", (*axes["region"].labels, *axes["hub"].labels))
    vocabulary = Vocabulary.with_owners(axes["firm"], owners, places)
    tags = read_tags(top.get("tags"), axes, tables, problems, shift_reader.KEYS)

    # The parameters, and how they change.
    reader = InputReader(sections, members, drawn, axes, vocabulary, tables, problems)
    inputs = reader.inputs()
    written = shift_reader.read_shifts(top.get("shifts"), axes, problems, vocabulary, tables, tags)
    usable = _usable(written, inputs, reader.faulty, axes, problems)
    shifts = tuple(shift for shift in usable if shift.start < len(time))
    later_shifts = tuple((k, shift) for k, shift in enumerate(usable) if shift.start >= len(time))
    for shift in shifts:
        if shift.target not in inputs:
            inputs[shift.target] = reader.parameters[shift.target].unset()
    initial = reader.initial(inputs.get("floor"))

    # Who is there, and who owns whom.
    firms = len(axes["firm"])
    if absences := entry_and_exit.read_absences(top, axes, problems):
        inputs |= entry_and_exit.defaults_to_close(inputs, reader.parameters)
        shifts += entry_and_exit.closures(absences, inputs, shifts, reader.parameters)
        if initial is not None:
            initial = entry_and_exit.without_entrants(initial, absences, firms)
    if "owner" in inputs:
        inputs["owner"] = own_unless_owned(inputs["owner"], firms)

    name = "scenario"
    with problems.under("name"):
        name = scalars.name(top.get("name", name))
    scenario = Scenario(
        name=name,
        time=time,
        axes=axes,
        inputs=inputs,
        initial=initial,
        shifts=shifts,
        seed=seed,
        other_owners=vocabulary.other_owners,
        later_shifts=later_shifts,
        units=read_units(top.get("units"), axes, tables, problems),
        tags=tags,
    )
    return scenario, reader.faulty


def _seed(top: Mapping[str, Any], problems: Problems) -> int:
    with problems.under("seed"):
        return scalars.whole_number(top.get("seed", 0))
    return 0  # stands in for the faulty value


def _drawn(
    top: Mapping[str, Any], axes: Mapping[str, Axis], seed: int, problems: Problems
) -> dict[str, Array]:
    """What the `generator` draws, by key. Any value that is written goes over it."""
    drawn: dict[str, Array] = {}
    if "generator" not in top:
        return drawn
    with problems.under("generator"):
        scalars.choice(top["generator"], ("paper",))
        if len(axes["region"]):
            raise ScenarioError("the paper's random market has no `regions`. Remove one.")
        drawn = random_markets.draw(len(axes["firm"]), len(axes["commodity"]), seed)
    if not drawn:
        problems.refuse()
    return drawn


def _usable(
    shifts: Sequence[Shift],
    inputs: Mapping[str, Array],
    faulty: set[str],
    axes: Mapping[str, Axis],
    problems: Problems,
) -> tuple[Shift, ...]:
    """The shifts of sound keys. One in demand is kept to the markets that have its target."""
    sound = tuple(shift for shift in shifts if shift.target not in faulty)
    keys = {*inputs, *(shift.target for shift in sound)}
    if keys.isdisjoint(demand_forms.LINE_KEYS):
        return sound
    dims = table(axes["region"])["demand.quantity"].dims
    lines = demand_forms.by_line(inputs, tuple(len(axes[dim]) for dim in dims))
    return tuple(demand_forms.narrowed(sound, lines, problems))
