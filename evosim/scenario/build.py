"""From a source to a `Scenario`, noting every fault on the way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evosim.errors import ScenarioError, listing
from evosim.market.catalogue import KEYS
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME, PERIODS, SWITCH
from evosim.scenario import calibrated, demand_forms
from evosim.scenario.axes import Axis, numbered
from evosim.scenario.checks import likely_slips
from evosim.scenario.checks.validation import check_periods
from evosim.scenario.model import Scenario, own_unless_owned
from evosim.scenario.parameters import INITIAL, PLACES, keys_under, table
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.shifts import entry_and_exit
from evosim.scenario.shifts import reader as shift_reader
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.shifts.reader import read_shifts
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.scenario.tags import read_tags
from evosim.scenario.time.timeline import Timeline
from evosim.scenario.units import read_units
from evosim.scenario.values import links, random_markets
from evosim.scenario.values.dimensions import count_of, read_names, read_time
from evosim.scenario.values.names import Vocabulary
from evosim.scenario.values.numbers import ValueReader, stack
from evosim.vi.problem import Array

SECTIONS = tuple(dict.fromkeys(key.split(".")[0] for key in KEYS if "." in key and "*" not in key))
MEMBERS = {"constraints": "constraint", "shared": "cap", "links": "link"}  # and their dimensions


def build(
    source: Source, problems: Problems, tables: Tables, room: Limit, plain_only: Sequence[str]
) -> Scenario:
    """Read and check every period, raising one `ScenarioError` with all of `problems`.

    `plain_only` are the solver's settings that no market structure can go with.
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
    """The scenario before its periods are checked, and the keys that it lacks for being faulty."""
    reader = _Reader(source, problems, tables, room, owners)
    inputs = reader.inputs()
    axes = reader.axes
    shifts = reader.shifts(inputs)
    name = "scenario"
    initial = reader.initial(inputs.get("floor"))
    if absences := entry_and_exit.read_absences(reader.top, axes, problems):
        for key, needed in (
            ("investment.cost", "availability"),
            ("storage.capacity", "storage.rate"),
        ):
            if key in inputs:
                inputs.setdefault(needed, reader.parameters[needed].unset())
        shifts += entry_and_exit.closures(absences, inputs, shifts)
        if initial is not None:
            initial = entry_and_exit.without_entrants(initial, absences, len(axes["firm"]))
    if "owner" in inputs:
        inputs["owner"] = own_unless_owned(inputs["owner"], len(axes["firm"]))
    with problems.under("name"):
        name = scalars.name(reader.top.get("name", name))
    time = axes["time"]
    owners = reader.vocabulary.other_owners
    assert isinstance(time, Timeline)
    units = read_units(reader.top.get("units"), axes, tables, problems)
    later = reader.later_shifts
    tags = reader.tags
    scenario = Scenario(
        name, time, axes, inputs, initial, shifts, reader.seed, owners, later, units, tags
    )
    return scenario, reader.faulty


def _check_whole(parameter: Parameter, values: Array) -> None:
    if parameter.fixed and len(values) > 1:
        raise ScenarioError("it cannot change over time. Give it one value for all periods.")
    if parameter.key == "location" and np.isnan(values).any():
        raise ScenarioError("missing for some firms. With `regions`, each needs a place.")
    if parameter.key == "demand.substitutes" and values.shape[1] == values.shape[2] > 1:
        others = values[:, ~np.eye(values.shape[1], dtype=bool)]
        own = values.diagonal(axis1=1, axis2=2)
        if own.any() and not (own[..., None] == others[:, None]).any(axis=2).all():
            raise ScenarioError("a commodity is no substitute for itself. Leave those entries out.")


class _Reader:
    """A value that is at fault is left out, so that the rest can still be checked."""

    def __init__(
        self, source: Source, problems: Problems, tables: Tables, room: Limit, owners: Sequence[str]
    ) -> None:
        self.problems = problems
        self.tables = tables
        self.top = problems.section("", source.content, keys_under(""))
        self.sections = {"": self.top} | {
            name: problems.section(name, self.top.get(name), keys_under(f"{name}."))
            for name in SECTIONS
        }
        self.axes = self._dimensions(room)
        self.parameters = table(self.axes["region"])
        self.seed = 0
        self.drawn = {}
        with problems.under("seed"):
            self.seed = scalars.whole_number(self.top.get("seed", 0))
        if "generator" in self.top:
            with problems.under("generator"):
                scalars.choice(self.top["generator"], ("paper",))
                shape = len(self.axes["firm"]), len(self.axes["commodity"])
                if len(self.axes["region"]):
                    raise ScenarioError("the paper's random market has no `regions`. Remove one.")
                self.drawn = random_markets.draw(*shape, self.seed)
            if not self.drawn:
                problems.refuse()
        self.members = {dim: self._members(section, dim) for section, dim in MEMBERS.items()}
        places = Axis("place", (*self.axes["region"].labels, *self.axes["hub"].labels))
        self.vocabulary = Vocabulary.with_owners(self.axes["firm"], owners, places)
        self.tags = read_tags(self.top.get("tags"), self.axes, tables, problems, shift_reader.KEYS)
        self.faulty = set[str]()

    def _dimensions(self, room: Limit) -> dict[str, Axis]:
        top = {"time": 1, "commodities": 1} | self.top
        axes = dict[str, Axis]()
        with self.problems.under("time"):
            axes["time"] = read_time(top["time"], self.tables)
        with self.problems.under("commodities"):
            Limit.COMMODITIES.enforce(count_of(top["commodities"]) or 0)
            commodities = read_names("commodity", top["commodities"], self.tables)
            Limit.COMMODITIES.enforce(len(commodities))
            axes["commodity"] = commodities
        with self.problems.under("firms"):
            width = len(axes.get("commodity", "?"))
            periods = len(axes.get("time", "?"))
            room.enforce(periods * Limit.OUTPUTS.enforce((count_of(top.get("firms")) or 0) * width))
            firms = read_names("firm", top.get("firms"), self.tables)
            room.enforce(periods * Limit.OUTPUTS.enforce(len(firms) * width))
            axes["firm"] = firms
        for dim in ("region", "hub"):
            with self.problems.under(f"{dim}s"):
                given = top.get(f"{dim}s")
                axes[dim] = Axis(dim, ()) if given is None else read_names(dim, given, self.tables)
        if len(axes) < 5:  # nothing else can be read without them
            self.problems.refuse()
        if len(axes["hub"]) and not len(axes["region"]):
            self.problems.add("hubs", "they have no meaning without `regions`. Add those.")
        if both := [hub for hub in axes["hub"].labels if axes["region"].find(hub) is not None]:
            self.problems.add("hubs", f"{listing(both)} is a region too. Keep it in one list.")
        return axes | {"substitute": Axis("substitute", axes["commodity"].labels)}

    def _members(self, section: str, dim: str) -> dict[str, dict[str, Any]]:
        """Read the named entries of a section, and make their axis."""
        drawn = self.drawn.get(f"{section}.*.limit")
        entries = self.top.get(section)
        names = () if drawn is None else numbered("row", drawn.shape[2])
        if entries is None:
            self.axes[dim] = Axis(dim, names)
            return {}
        members = {}
        known = keys_under(f"{section}.*.")
        if section == "links":
            with self.problems.under(section):
                entries, written = None, entries
                entries = links.by_name(written, self.tables)
        for name, entry in self.problems.section(section, entries).items():
            with self.problems.under(key := f"{section}.{name}"):
                member = self.problems.section(key, entry, known)
                if (name := scalars.name(name)) in members:
                    raise ScenarioError("another has the same name. Keep one.")
                members[name] = self._flat(name, member) if section == "links" else member
                if section != "links" and "use" not in member and name not in names:
                    raise ScenarioError("`use` is missing. To limit total output, write `use: 1`.")
        if section == "links" and members and not len(self.axes["region"]):
            self.problems.add(section, "it has no meaning without `regions`. Add those.")
        self.axes[dim] = Axis(dim, tuple(dict.fromkeys([*names, *members])))
        with self.problems.under(section):
            Limit.ENTRIES.enforce(
                len(self.axes[dim]) * len(self.axes["firm"]) * len(self.axes["commodity"])
            )
            return members
        raise ScenarioError(*self.problems.found)

    def _flat(self, link: str, member: dict[str, Any]) -> dict[str, Any]:
        """A link's entries, with those of any section of its own under dotted keys."""
        for name in [name for name in member if f"links.*.{name}" not in self.parameters]:
            known = keys_under(f"links.*.{name}.")
            inner = self.problems.section(f"links.{link}.{name}", member.pop(name), known)
            member |= {f"{name}.{each}": value for each, value in inner.items()}
        return member

    def inputs(self) -> dict[str, Array]:
        inputs = dict[str, Array]()
        regional = bool(len(self.axes["region"]))
        markets = [self.axes[dim] for dim in self.parameters["demand.quantity"].dims]
        written = self._written()
        for key, parameter in self.parameters.items():
            if parameter.optional and key not in written and not (regional and key in PLACES):
                continue
            if parameter.needs and not regional:
                if not parameter.across:
                    self.problems.add(
                        key.split(".")[0], "it has no meaning without `regions`. Add those."
                    )
                continue
            if key in demand_forms.POINT_KEYS and any(
                k in (*inputs, *self.faulty) for k in demand_forms.LINE_KEYS
            ):
                excused = demand_forms.by_line(inputs, tuple(map(len, markets))) | bool(
                    self.faulty & {*demand_forms.LINE_KEYS}
                )
                usual = self.drawn.get(
                    key, np.full((1,) * (1 + len(markets)), parameter.default, float)
                )
                self.drawn[key] = np.where(excused, 1.0, usual)
            before = len(self.problems.found)
            with self.problems.under(key):
                values = self._stacked(parameter) if parameter.across else self._plain(parameter)
                _check_whole(parameter, values)
            if len(self.problems.found) == before:
                inputs[key] = values
            else:
                self.faulty.add(key)
        if any(key in inputs for key in ("demand.form", *demand_forms.LINE_KEYS)):
            demand_forms.settle_forms(inputs, self.sections["demand"], markets, self.problems)
        return inputs

    def shifts(self, inputs: dict[str, Array]) -> tuple[Shift, ...]:
        """Read the shifts, and give `inputs` the defaults of the optional targets."""
        shifts = read_shifts(
            self.top.get("shifts"),
            self.axes,
            self.problems,
            self.vocabulary,
            self.tables,
            self.tags,
        )
        shifts = tuple(shift for shift in shifts if shift.target not in self.faulty)
        if any(key in inputs for key in demand_forms.LINE_KEYS) or any(
            s.target in demand_forms.LINE_KEYS for s in shifts
        ):
            shape = tuple(len(self.axes[dim]) for dim in self.parameters["demand.quantity"].dims)
            lines = demand_forms.by_line(inputs, shape)
            shifts = tuple(demand_forms.narrowed(shifts, lines, self.problems))
        periods = len(self.axes["time"])
        self.later_shifts = tuple((k, s) for k, s in enumerate(shifts) if s.start >= periods)
        shifts = tuple(shift for shift in shifts if shift.start < periods)
        for parameter in (self.parameters[s.target] for s in shifts if s.target not in inputs):
            inputs[parameter.key] = parameter.unset()
        return shifts

    def _written(self) -> set[str]:
        """The keys that are set. Each shared cap has a use and a limit, if only by default."""
        keys = {f"{s}.{name}".lstrip(".") for s, names in self.sections.items() for name in names}
        for section, dim in MEMBERS.items():
            if members := self.members[dim].values():
                keys |= {f"{section}.*.{name}" for name in {"use", "limit"}.union(*members)}
        return keys

    def _plain(self, parameter: Parameter) -> Array:
        section, _, name = parameter.key.rpartition(".")
        value = self.sections[section].get(name)
        drawn = self.drawn.get(parameter.key)
        if value is None and drawn is not None and not np.count_nonzero(np.isnan(drawn)):
            return drawn
        if parameter.range is PERIODS and isinstance(value, str) and scalars.folded(value) == "all":
            value = np.inf
        if parameter.range is NAME:
            value = self.vocabulary.numbered(parameter, value)
            parameter = self.vocabulary.reading(parameter)
        return ValueReader(parameter, self.axes, self.tables).read(value, drawn)

    def _stacked(self, parameter: Parameter) -> Array:
        assert parameter.across
        axis = self.axes[parameter.across]
        along = 1 + parameter.dims.index(parameter.across)
        reader = ValueReader(parameter, self.axes, self.tables)
        parts = {}
        members = self.members[parameter.across]
        leaf = parameter.key.partition("*.")[2]
        written = {name: member.get(leaf, parameter.default) for name, member in members.items()}
        if parameter.range is SWITCH:
            written = {name: float(scalars.switch(value)) for name, value in written.items()}
        if parameter.range is NAME:
            for name, value in written.items():
                with self.problems.under(parameter.key.replace("*", name)):
                    written[name] = 0.0
                    if value is None:
                        raise ScenarioError("missing. A link needs both `from` and `to`.")
                    written[name] = self.vocabulary.number(parameter, value)
        background = self.drawn.get(parameter.key)
        if background is None:
            at_once = reader.read_alike(list(written.values()), along)
            if at_once is not None:
                return at_once
        drawn = 0 if background is None else background.shape[along]
        for name, member in self.members[parameter.across].items():
            position = axis.index(name)
            with self.problems.under(parameter.key.replace("*", name)):
                underneath = None
                if background is not None and position < drawn:
                    underneath = np.moveaxis(background, along, 0)[position]
                parts[position] = reader.read(member.get(leaf), underneath)
            Limit.ENTRIES.enforce(len(axis) * np.size(parts.get(position, 0)))
        if background is None:
            background = parameter.unset()
        elif drawn < len(axis):
            room = [(0, (len(axis) - drawn) * (k == along)) for k in range(background.ndim)]
            background = np.pad(background, room)
        return stack(parts, len(axis), along, background)

    def initial(self, floor: Array | None) -> Array | None:
        value = self.top.get("initial")
        if (value is None and "initial" not in self.drawn) or (
            isinstance(value, str) and value == "equilibrium"
        ):
            return None
        with self.problems.under("initial"):
            if isinstance(value, Mapping) and str(value.get("*")) == "equilibrium":
                raise ScenarioError("cannot be `equilibrium` for some firms only. Give them all.")
            values = self._plain(INITIAL)
            if len(values) > 1:
                raise ScenarioError("it is a time series. Give one value for each output.")
            if floor is not None and np.count_nonzero((values < 0) & (floor[:1] >= 0)):
                raise ScenarioError(
                    f"{values.min():g} is negative, though the floor is not. Correct it."
                )
            return values[0]
        return np.ones((1, 1))
