"""The keys of combined runs and sweeps, and each run's label for each of them."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import compress, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evosim.errors import TrajectoryError, listing
from evosim.market.options import SolverOptions
from evosim.scenario import parameters
from evosim.scenario.overrides import is_within, value_at
from evosim.scenario.source import built_in, read_built_in
from evosim.scenario.tables.spec import is_table
from evosim.sweeps.combining.run_settings import RunSettings, plain, typed_overrides
from evosim.sweeps.labels import label, labels
from evosim.sweeps.study import Study
from evosim.trajectory.stacking import Row

Columns = dict[str, np.ndarray]  # each run's label, by key
PART = "part"
_NAMED = ("shifts", *parameters.MEMBER_DIMS)  # sections whose members come and go whole
_ELIDED = re.compile(r"<[^<>]+>")  # as a configuration has a value that is too long to show


class Part(NamedTuple):
    """A Dataset from `xarray.concat` is several `piece`s, which may differ as parts do."""

    number: int
    piece: int = 0


@dataclass(eq=False)
class Run:
    """A run of one of the parts. `swept` has its labels there, and `index` its place in `study`."""

    part: Part
    row: Row
    swept: Mapping[str, Any]
    settings: RunSettings
    study: Study | None = None
    index: int = 0
    folder: Path | None = None
    new_names: Mapping[str, str] = field(default_factory=dict)  # of keys that the user renamed

    @cached_property
    def choices(self) -> dict[str, Any]:
        """What it was given besides its settings, such as an experiment and its top-level keys."""
        typed = typed_overrides(self.folder) if self.folder else {}
        return typed | dict(self.study.fixed if self.study else ())


def joint_keys(runs: Sequence[Run], warnings: list[str]) -> tuple[Columns, Columns]:
    """The keys that tell the runs apart, and the settings that only follow from `scenario`.

    Whatever the user should be warned of is added to `warnings`.
    """
    keys = list(dict.fromkeys(key for run in runs for key in run.swept if key != PART))
    recorded = [run for run in runs if run.settings.tree]
    if unrecorded := [run for run in runs if run.row.member and not run.settings.tree]:
        warnings.append(
            f"parts[{unrecorded[0].part.number}] does not record its settings, so they cannot be "
            "compared with the others'. If you still have its folder or its single runs, combine "
            "those."
        )
    following = []
    if "scenario" not in keys and len({_name(run) for run in recorded}) > 1:
        following = _differing(recorded, [*keys, "scenario.name"])
        keys.append("scenario")
    columns = {key: _column(key, runs, keys) for key in keys}
    warnings += _unknown_values(runs, keys)

    by_scenario = defaultdict(list)
    for position, run in enumerate(runs):
        if run.settings.tree:
            by_scenario[columns["scenario"][position] if "scenario" in keys else ""].append(run)
    differing = [key for group in by_scenario.values() for key in _differing(group, keys)]
    columns |= {key: _column(key, runs, keys) for key in differing}

    unseen = [key for group in by_scenario.values() for key in _other_data(group, list(columns))]
    columns |= _parts(runs, columns, unseen, warnings)
    return columns, {key: _column(key, runs, keys) for key in following if key not in columns}


def new_names(runs: Sequence[Run], taken: Sequence[str]) -> dict[str, str]:
    """The name that a part gave to a key, where no other key or earlier part has a claim."""
    names: dict[str, str] = {}
    for run in runs:
        for key, name in run.new_names.items():
            if name not in (*taken, *names.values()):
                names.setdefault(key, name)
    return names


def _is_unknown(run: Run, key: str) -> bool:
    """A run's configuration has its settings, but not the choices that led to them."""
    is_recorded = _is_setting(key) or key in ("scenario", "solver")
    return not is_recorded and key not in run.swept and run.choices.get(key) is None


def _unknown_values(runs: Sequence[Run], keys: Sequence[str]) -> Iterator[str]:
    names = new_names(runs, keys)
    for key in keys:
        if numbers := sorted({run.part.number for run in runs if _is_unknown(run, key)}):
            name = names.get(key, key)
            yield (
                f"The value of {name} is unknown for {listing([f'parts[{n}]' for n in numbers])}, "
                "so those runs are labelled NaN, or null among names. To label them, give the "
                f"part as a Dataset with that value: `ds.assign_coords({{{name!r}: value}})`."
            )


def _column(key: str, runs: Sequence[Run], keys: Sequence[str]) -> np.ndarray:
    """A run keeps its part's label, unless the parts' labels and values do not match one to one."""
    values = {run: _identity(run, key, keys) for run in runs}
    first_label: dict[Hashable, tuple[Part, Any]] = {}
    meanings: dict[str, dict[Part, set[Hashable]]] = defaultdict(lambda: defaultdict(set))
    for run in runs:
        if key in run.swept and values[run] is not None:
            first_label.setdefault(values[run], (run.part, run.swept[key]))
            meanings[label(_bare(run.swept[key]))][run.part].add(values[run])
    ambiguous = {
        text for text, by_part in meanings.items() if not set.intersection(*by_part.values())
    }

    def chosen(run: Run) -> Any:
        part, given = first_label.get(values[run], (run.part, None))
        if part == run.part:
            if key not in run.swept:
                return _held(run, key, runs)
            given = run.swept[key]
        return _held(run, key, runs) if label(_bare(given)) in ambiguous else given

    found = [chosen(run) for run in runs]
    # A part that was itself combined may have NaN already.
    known = np.array(
        [
            not (_is_unknown(run, key) or (isinstance(value, float) and math.isnan(value)))
            for run, value in zip(runs, found, strict=True)
        ]
    )
    column = labels(list(compress(found, known)), key)
    if column.dtype == object:  # a part whose labels were all numbers has 1.0 for another's "1"
        column = labels([_bare(each) for each in compress(found, known)], key)
    if known.all():
        return column
    is_text = column.dtype == object
    whole = np.full(len(runs), label(None), object) if is_text else np.full(len(runs), np.nan)
    whole[known] = column
    return whole


def _bare(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_setting(key: str) -> bool:
    """Rather than a choice, such as that of the scenario or of an experiment."""
    return key.startswith(("scenario.", "solver."))


def _identity(run: Run, key: str, keys: Sequence[str]) -> str | None:
    """The same for equal values, whatever their labels. None if the value is not known in full."""
    if not _is_setting(key) or not run.settings.tree:
        return None
    apart = [other for other in keys if other.startswith(f"{key}.")]
    below = {
        name: value
        for name, value in run.settings.below(key).items()
        if not any(is_within(name, other) for other in apart)
    }
    leaf = _entry(run, key)
    text = json.dumps([leaf, below], sort_keys=True)
    is_inherited = isinstance(leaf, list | dict) and key not in run.settings.leaves
    return None if _ELIDED.search(text) or is_inherited else text


def _held(run: Run, key: str, runs: Sequence[Run]) -> Any:
    """The value that a run has for a key, which its part need not have swept."""
    if key == "scenario":
        return _scenario(run, runs)
    if key == "solver":
        return _solver(run)
    if not _is_setting(key):
        return run.choices.get(key)
    if not run.settings.tree:
        if run.row.member is None:
            return None
        raise TrajectoryError(
            f"parts[{run.part.number}] does not record its value of {key}, which another sweeps. "
            "Combine its folder instead, or give it the value that it had, as in "
            f"`parts[{run.part.number}].assign_coords({{{key!r}: value}})`."
        )
    value = run.settings.value(key) if run.settings.below(key) else _entry(run, key)
    if run.study and _ELIDED.search(json.dumps(value)):
        content = {"scenario": run.study.configuration(run.index).source.content}
        return whole if (whole := value_at(content, key)) is not None else value
    return value


def _entry(run: Run, key: str) -> Any:
    """`leaf`. An entry of a list or a table is read from the stored input, if it is constant."""
    value = run.settings.leaf(key)
    owner = run.settings.owner(key)
    is_whole = isinstance(value, list | dict) or bool(_ELIDED.search(str(value)))
    if not is_whole or key in run.settings.leaves or not owner:
        return value
    stored = _stored(run, owner)
    if stored is None:
        return value
    for name in key.removeprefix(owner).split(".")[1:]:
        dim = next((dim for dim in stored.dims if name in stored.indexes[dim]), None)
        if dim is None:
            return value
        stored = stored.sel({dim: name})
    distinct = set(stored.values.ravel().tolist())
    return plain(distinct.pop(), key) if len(distinct) == 1 else value


def _stored(run: Run, key: str) -> Any:
    """A parameter as the run stored it, if that is as it was given."""
    found = parameters.find(key.removeprefix("scenario."))
    member = run.row.member
    if not found or not member or run.settings.is_shifted(key):
        return None
    parameter, name = found
    if parameter.variable not in member.variables():
        return None
    dims = member.variables()[parameter.variable].dims
    values = np.array(member.open()(parameter.variable))
    stored = xr.DataArray(values, {dim: member.labels[dim] for dim in dims}, dims)
    if not parameter.across:
        return stored
    return stored.sel({parameter.across: name}) if name in stored[parameter.across] else None


def _name(run: Run) -> str:
    return str(run.settings.leaves.get("scenario.name", "scenario"))


def _scenario(run: Run, runs: Sequence[Run]) -> str:
    """Its name, or the path under which a part swept the scenario of that name."""
    swept = (other for other in runs if "scenario" in other.swept and other.settings.tree)
    return next((str(o.swept["scenario"]) for o in swept if _name(o) == _name(run)), _name(run))


def _solver(run: Run) -> str:
    """The built-in solver from which its settings depart the least."""
    own = run.settings.tree.get("solver", {})

    def departures(name: str) -> tuple[int, bool]:
        count = sum(own.get(option) != value for option, value in _preset(name).items())
        return count, name != "default"

    return min(built_in("solver"), key=departures)


@cache
def _preset(solver: str) -> dict[str, Any]:
    return vars(SolverOptions()) | plain(read_built_in("solver", solver), "solver")


def _unexplained(run: Run, key: str, keys: Sequence[str]) -> Any:
    """A run's value, or None if it only follows from a choice of solver that is among the keys."""
    value = _entry(run, key)
    if "solver" in keys and key.startswith("solver."):
        preset = _preset(run.swept.get("solver") or _solver(run))
        return None if value == preset.get(key.removeprefix("solver.")) else value
    return value


def _differing(runs: Sequence[Run], keys: Sequence[str]) -> list[str]:
    """The settings that differ between parts, other than by the keys that the parts sweep."""
    if len({run.part for run in runs}) < 2:
        return []
    choices = [key for key in keys if not _is_setting(key)]
    leaves = dict.fromkeys(key for run in runs for key in run.settings.leaves)
    found = {}
    for key in leaves:
        if not any(is_within(key, other) for other in keys if _is_setting(other)):
            values = [json.dumps(_unexplained(run, key, keys), sort_keys=True) for run in runs]
            if _differs(runs, values, choices):
                found[key] = set(values) - {"null"}
    differing = list(_by_member(found, keys))
    # The label of `capacity` already shows `capacity.North`.
    return [key for key in differing if not any(key.startswith(f"{k}.") for k in differing)]


def _differs(runs: Sequence[Run], values: Sequence[str], choices: Sequence[str]) -> bool:
    """A setting that varies within a part follows a choice, so only like choices are compared."""
    by_part = defaultdict(set)
    by_choice = defaultdict(set)
    for run, value in zip(runs, values, strict=True):
        by_part[run.part].add(value)
        by_choice[tuple(_choice(run, key) for key in choices)].add(value)
    if all(len(own) == 1 for own in by_part.values()):
        return len(set(values)) > 1
    return bool(choices) and any(len(own) > 1 for own in by_choice.values())


def _choice(run: Run, key: str) -> str:
    return label(_bare(run.swept[key] if key in run.swept else plain(run.choices.get(key), key)))


def _by_member(differing: Mapping[str, set[str]], keys: Sequence[str]) -> Iterator[str]:
    """A shift or a cap that some runs lack is one key, and not one for each of its settings."""

    def member(key: str) -> str:
        parts = key.split(".")
        return ".".join(parts[:3]) if len(parts) > 3 and parts[1] in _NAMED else ""

    for name, own in groupby(sorted(differing, key=member), member):
        if not name:
            yield from own
        elif varied := [key for key in own if len(differing[key]) > 1]:
            yield from varied
        elif not any(is_within(key, name) for key in keys):
            yield name


def _other_data(runs: Sequence[Run], keys: Sequence[str]) -> Iterator[str]:
    """The tables and arrays that read alike in the parts' configurations, and yet differ."""
    complete = [run for run in runs if run.row.status == "complete"]
    firsts = [next(own) for _, own in groupby(complete, lambda run: run.part)]
    for key, value in firsts[0].settings.leaves.items() if firsts[1:] else ():
        is_opaque = is_table(value) or _ELIDED.search(json.dumps(value))
        if is_opaque and not any(
            is_within(key, k) or is_within(k, key) for k in keys if _is_setting(k)
        ):
            stored = [_stored(run, run.settings.owner(key)) for run in firsts]
            if all(each is not None for each in stored):
                first, *others = xr.align(*stored, join="inner")
                if not all(first.broadcast_equals(other) for other in others):
                    yield key


def _parts(
    runs: Sequence[Run], columns: Columns, unseen: Sequence[str], warnings: list[str]
) -> Columns:
    """`part`, if the keys do not suffice. A part that was itself combined keeps its own apart."""
    numbers: dict[Hashable, int] = {}
    parts = [numbers.setdefault((run.part, run.swept.get(PART)), len(numbers)) for run in runs]
    first_part: dict[Hashable, int] = {}
    repeated = [
        position
        for position, part in enumerate(parts)
        if first_part.setdefault(tuple(c[position] for c in columns.values()), part) != part
    ]
    if unseen:
        warnings.append(
            f"The parts have different data for {listing(unseen)}. The coordinate `{PART}` tells "
            "them apart."
        )
    elif repeated:
        warnings.append(
            f"There are duplicate runs: {listing(repeated)}. They have the same settings as runs "
            f"of an earlier part, and a mean counts both. The coordinate `{PART}` tells them apart."
        )
    is_needed = unseen or repeated or not columns or any(PART in run.swept for run in runs)
    return {PART: np.array(parts)} if is_needed else {}
