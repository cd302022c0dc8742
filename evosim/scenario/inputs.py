"""Every parameter that a scenario sets, read as its declaration says."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME, PERIODS, SWITCH
from evosim.scenario import demand_forms
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import INITIAL, PLACES, key_listing, table
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.sections import Sections, written_keys
from evosim.scenario.shifts.amounts import is_single
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.names import Vocabulary
from evosim.scenario.values.numbers import ValueReader, stack
from evosim.vi.problem import Array


@dataclass
class InputReader:
    """Arrays run over (time, *the parameter's dims), with length 1 where they do not vary.

    `members` are by section. `drawn` has values that show wherever none is written. A key that
    is at fault goes into `faulty`, and its fault into `problems`.
    """

    sections: Sections
    members: Mapping[str, Sections]
    drawn: dict[str, Array]
    axes: Mapping[str, Axis]
    vocabulary: Vocabulary
    tables: Tables
    problems: Problems

    def __post_init__(self) -> None:
        self.parameters = table(self.axes["region"])
        self.faulty = set[str]()

    def inputs(self) -> dict[str, Array]:
        inputs: dict[str, Array] = {}
        markets = [self.axes[dim] for dim in self.parameters["demand.quantity"].dims]
        wanted = written_keys(self.sections, self.members)
        if len(self.axes["region"]):
            wanted.update(PLACES)
        for key, parameter in self.parameters.items():
            if parameter.optional and key not in wanted:
                continue
            if parameter.needs and not len(self.axes[parameter.needs]):
                if key in wanted:
                    self._refuse_meaningless(parameter)
                continue
            if key in demand_forms.POINT_KEYS:
                self._excuse_lines(parameter, inputs, markets)
            before = len(self.problems.found)
            with self.problems.under(key):
                values = self._of_members(parameter) if parameter.across else self._one(parameter)
                _check_whole(parameter, values)
            if len(self.problems.found) == before:
                inputs[key] = values
            else:
                self.faulty.add(key)
        if any(key in inputs for key in ("demand.form", *demand_forms.LINE_KEYS)):
            demand_forms.settle_forms(inputs, self.sections["demand"], markets, self.problems)
        return inputs

    def initial(self, floor: Array | None) -> Array | None:
        """The outputs before the first period; None for that period's own equilibrium."""
        value = self.sections[""].get("initial")
        if value is None and "initial" not in self.drawn:
            return None
        if isinstance(value, str) and value == "equilibrium":
            return None
        with self.problems.under("initial"):
            if isinstance(value, Mapping) and str(value.get("*")) == "equilibrium":
                raise ScenarioError("cannot be `equilibrium` for some firms only. Give them all.")
            values = self._one(INITIAL)
            if len(values) > 1:
                raise ScenarioError("it is a time series. Give one value for each output.")
            if floor is not None and np.count_nonzero((values < 0) & (floor[:1] >= 0)):
                raise ScenarioError(
                    f"{values.min():g} is negative, though the floor is not. Correct it."
                )
            return values[0]
        return np.ones((1, 1))  # stands in for the faulty value

    def _refuse_meaningless(self, parameter: Parameter) -> None:
        if (parameter.across, parameter.needs) == ("link", "region"):
            return  # `links` as a whole has been refused
        lacking = key_listing(parameter.needs)
        self.problems.add(parameter.key, f"it has no meaning without `{lacking}`. Add those.")

    def _excuse_lines(
        self, parameter: Parameter, inputs: Mapping[str, Array], markets: list[Axis]
    ) -> None:
        """A market with an intercept and a slope needs no reference point, so 1 stands in."""
        is_faulty = not self.faulty.isdisjoint(demand_forms.LINE_KEYS)
        if not is_faulty and inputs.keys().isdisjoint(demand_forms.LINE_KEYS):
            return
        excused = demand_forms.by_line(inputs, tuple(map(len, markets))) | is_faulty
        usual = self.drawn.get(parameter.key, parameter.unset())
        self.drawn[parameter.key] = np.where(excused, 1.0, usual)

    def _one(self, parameter: Parameter) -> Array:
        """A parameter that is written in one place."""
        section, _, name = parameter.key.rpartition(".")
        value = self.sections[section].get(name)
        drawn = self.drawn.get(parameter.key)
        if value is None and drawn is not None and not np.count_nonzero(np.isnan(drawn)):
            return drawn
        if parameter.range is PERIODS and isinstance(value, str) and scalars.folded(value) == "all":
            value = np.inf
        if parameter.range is SWITCH:
            value = _switch(parameter, value)
        if parameter.range is NAME:
            value = self.vocabulary.numbered(parameter, value)
            parameter = self.vocabulary.reading(parameter)
        return ValueReader(parameter, self.axes, self.tables).read(value, drawn)

    def _of_members(self, parameter: Parameter) -> Array:
        """A parameter that each member writes for itself, such as `links.*.cost`."""
        assert parameter.across
        section, _, leaf = parameter.key.partition(".*.")
        members = self.members[section]
        axis = self.axes[parameter.across]
        along = 1 + parameter.dims.index(parameter.across)
        reader = ValueReader(parameter, self.axes, self.tables)
        drawn = self.drawn.get(parameter.key)

        written = {name: member.get(leaf, parameter.default) for name, member in members.items()}
        if parameter.range is SWITCH:
            written = {name: _switch(parameter, value) for name, value in written.items()}
        if parameter.range is NAME:
            written = {name: self._place(parameter, name, value) for name, value in written.items()}
        if drawn is None:
            at_once = reader.read_alike(list(written.values()), along)
            if at_once is not None:
                return at_once

        parts = {}
        drawn_count = 0 if drawn is None else drawn.shape[along]
        for name, member in members.items():
            position = axis.index(name)
            underneath = None
            if drawn is not None and position < drawn_count:
                underneath = np.moveaxis(drawn, along, 0)[position]
            value = written[name] if parameter.range is SWITCH else member.get(leaf)
            with self.problems.under(parameter.key.replace("*", name)):
                parts[position] = reader.read(value, underneath)
            Limit.ENTRIES.enforce(len(axis) * np.size(parts.get(position, 0)))
        background = parameter.unset() if drawn is None else _padded(drawn, along, len(axis))
        return stack(parts, len(axis), along, background)

    def _place(self, parameter: Parameter, member: str, value: Any) -> float:
        """The number that stands for a link's end; 0 if it is at fault."""
        with self.problems.under(parameter.key.replace("*", member)):
            if value is None:
                raise ScenarioError("missing. A link needs both `from` and `to`.")
            return self.vocabulary.number(parameter, value)
        return 0.0


def _switch(parameter: Parameter, value: Any) -> Any:
    """`true` or `false` as a number. A switch with dimensions may also take any form of value."""
    if parameter.own_dims and not is_single(value):
        return value
    if value is None and not parameter.across:
        return None
    return float(scalars.switch(value))


def _padded(values: Array, axis: int, length: int) -> Array:
    if values.shape[axis] >= length:
        return values
    padding = [(0, 0)] * values.ndim
    padding[axis] = (0, length - values.shape[axis])
    return np.pad(values, padding)


def _check_whole(parameter: Parameter, values: Array) -> None:
    """Refuse what no single entry shows."""
    if parameter.fixed and len(values) > 1:
        raise ScenarioError("it cannot change over time. Give it one value for all periods.")
    if parameter.key == "location" and np.isnan(values).any():
        raise ScenarioError("missing for some firms. With `regions`, each needs a place.")
    if parameter.key == "demand.substitutes" and values.shape[1] == values.shape[2] > 1:
        others = values[:, ~np.eye(values.shape[1], dtype=bool)]
        own = values.diagonal(axis1=1, axis2=2)
        # One number for a whole row lands on the diagonal too, and that is no fault.
        is_like_another = (own[..., None] == others[:, None]).any(axis=2)
        if own.any() and not is_like_another.all():
            raise ScenarioError("a commodity is no substitute for itself. Leave those entries out.")
