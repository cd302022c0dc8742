"""The `shifts` key."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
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
    """All the sound shifts, even those that start after the run."""
    entries = problems.section("shifts", value)
    if not entries:
        return ()
    time = axes["time"]
    assert isinstance(time, Timeline)
    reader = _ShiftReader(entries, axes, Span.of(time), problems, vocabulary, tables, tags)
    shifts = []
    for name, entry in entries.items():
        is_stored = isinstance(entry, Shift)  # a branch hands in its run's shifts as they are
        shift = entry if is_stored else reader.read(name)
        if shift is not None:
            shifts.append(shift)
    return tuple(shifts)


@dataclass
class _ShiftReader:
    """Reads as much of a faulty shift as it can, so that one refusal has all of its faults."""

    entries: Mapping[str, Any]
    axes: Mapping[str, Axis]
    span: Span
    problems: Problems
    vocabulary: Vocabulary
    tables: Tables
    tags: Tags

    def __post_init__(self) -> None:
        self.known = dict.fromkeys((*KEYS, *self.tags))
        self.parameters = parameters.table(self.axes["region"])

    def read(self, name: str) -> Shift | None:
        """None if the shift is at fault."""
        problems = self.problems
        key = f"shifts.{name}"
        before = len(problems.found)
        spec = problems.section(key, self.entries[name], self.known)
        fields: dict[str, Any] = {}
        target, member = parameters.find(str(spec.get("target")), self.parameters) or (None, "")
        with problems.under(f"{key}.target"):
            if "target" not in spec:
                _refuse_misspelt(name, self.entries)
            shiftable = _shiftable(target, spec.get("target"), self.axes)
            fields["where"] = self._where(spec, shiftable, member, key)
            fields["target"] = shiftable.key
        if "surprise" in spec:
            with problems.under(f"{key}.surprise"):
                fields["surprise"] = scalars.switch(spec["surprise"])
        kinds = [kind for kind in KINDS if kind in spec]
        fields |= read_timing(name, spec, kinds[0] if kinds else "", self.span, problems)
        if target and target.fixed:
            return None  # it was refused, and no amount could be right
        with problems.under(key):
            if target and target.range is NAME:
                spec["set"] = self._numbered(spec, kinds, target)
                target = self.vocabulary.reading(target)
            amount, of_kind = _kind(spec, kinds, key, problems)
            fields |= of_kind
            if is_single(amount):
                fields["amount"] = scalars.number(amount)
                _check_amounts(fields["kind"], fields["amount"], fields["amount"])
            elif target and len(problems.found) == before:
                fields |= self._amounts(amount, target, fields)
        return Shift(name, **fields) if len(problems.found) == before else None

    def _numbered(self, spec: Mapping[str, Any], kinds: list[str], target: Parameter) -> Any:
        """The names that a shift sets, as the numbers that stand for them."""
        if kinds != ["set"]:
            raise ScenarioError(f"{target.key} is a name, so it takes `set` and no other kind.")
        if is_single(spec["set"]):
            return self.vocabulary.number(target, spec["set"])
        return self.vocabulary.numbered(target, spec["set"])

    def _amounts(self, value: Any, target: Parameter, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The fields for an amount that varies by name or period."""
        if fields["start"] >= len(self.span.time):
            return {"amount": math.nan}  # no period says which to read
        amounts = read_amounts(value, target, fields, self.axes, self.tables)
        given = amounts[~np.isnan(amounts)]
        if not given.size:
            raise ScenarioError(f"{fields['kind']} has no value. Give it one.")
        _check_amounts(fields["kind"], given.min(), given.max())
        return {"amount": float(given[0]), "amounts": amounts}

    def _where(
        self, spec: Mapping[str, Any], target: Parameter, member: str, key: str
    ) -> tuple[tuple[int, ...] | None, ...]:
        """The positions that the shift chooses on each of the target's dimensions."""
        problems = self.problems
        chosen: dict[str, tuple[int, ...]] = {}
        if target.across and member != "*":
            chosen[target.across] = (self.axes[target.across].index(member),)
        for selector in (*SELECTORS, *self.tags):
            if selector not in spec:
                continue
            dim = "firm" if selector in self.tags else selector
            axis = self.axes[dim]
            given = spec[selector]
            place = f"{key}.{selector}"
            names = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
            if dim not in target.dims:
                problems.add(place, f"{spec['target']} does not vary by {dim}. Remove this key.")
            elif not names:
                problems.add(place, "an empty list matches nothing. Name one, or remove it.")
            elif selector in self.tags:
                with problems.under(place):
                    if self.tags[selector]:  # a faulty tag has no words, and has had its refusal
                        chosen[dim] = self._tagged(selector, names, chosen.get(dim))
            elif unknown := [name for name in names if axis.find(name) is None]:
                problems.add(place, *map(axis.unknown, unknown[:12]))
            else:
                chosen[dim] = tuple(map(axis.index, names))
        return tuple(map(chosen.get, target.dims))

    def _tagged(self, tag: str, words: list[Any], among: tuple[int, ...] | None) -> tuple[int, ...]:
        """The firms that have any of these words, `among` those that are chosen so far."""
        firms = tagged(tag, self.tags[tag], words)
        both = sorted(firms) if among is None else [firm for firm in among if firm in firms]
        if not both:
            raise ScenarioError(
                f"none of the firms that the other keys choose has the {tag} "
                f"{listing(words)}. Widen one of them."
            )
        return tuple(both)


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
