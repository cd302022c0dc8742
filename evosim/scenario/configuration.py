"""Everything that defines a run: a scenario and a solver, with overrides applied."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

from evosim.errors import ScenarioError, suggestion
from evosim.market.options import SolverOptions
from evosim.scenario import notices, overrides
from evosim.scenario.build import build
from evosim.scenario.checks import idle_overrides, idle_settings
from evosim.scenario.description import described
from evosim.scenario.model import Scenario
from evosim.scenario.overrides import Edit, Override
from evosim.scenario.parameters import keys_under
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import ScenarioLike, Source, built_in, open_source, read_built_in
from evosim.scenario.tables.library import Tables

DEFAULT_SCENARIO = "evolving"
_DEFAULTS = SolverOptions()


@dataclass(frozen=True)
class Run:
    """A checked configuration. `description` is its JSON record, with large values elided."""

    scenario: Scenario
    options: SolverOptions
    description: str


@dataclass(frozen=True)
class Configuration:
    """An unchecked scenario and solver, with the `settings` that were applied to get them.

    `slips` has a warning for each setting that was seen to go wrong, by its place among them.
    """

    source: Source
    solver: Mapping[str, Any] = field(default_factory=dict)
    overridden: frozenset[str] = frozenset()
    settings: Sequence[Override] = ()
    edits: Sequence[Edit] = ()
    slips: Mapping[int, str] = field(default_factory=dict)
    preset: int = 0  # how many of the settings, from the first, the user did not type

    def resolve(self, tables: Tables | None = None, in_memory: bool = False) -> Run:
        """Read and check everything, or raise one `ScenarioError` with every fault."""
        tables = tables or Tables(self.source.folder)
        run = self.read(tables, in_memory)
        for warning in self.idle_overrides(run.scenario, tables).values():
            notices.say(warning)
        return run

    def read(self, tables: Tables, in_memory: bool = False) -> Run:
        """`resolve`, less its warnings about the overrides, which a sweep gives once for all."""
        about_solver = Problems()
        options = read_solver(self.solver, about_solver)
        problems = Problems(self.source.origin, self.source.lines, about_solver.found)
        room = Limit.IN_MEMORY if in_memory else Limit.ON_DISK
        scenario = build(self.source, problems, tables, room, options.plain_only())
        own = self.source.origin not in built_in("scenario")
        for warning in (
            *idle_settings.in_scenario(scenario, self.source.content, self.overridden, own),
            *idle_settings.in_solver(scenario, options, self.overridden),
        ):
            notices.say(warning)
        return Run(scenario, options, described(self.source.content, options))

    def idle_overrides(self, scenario: Scenario, tables: Tables) -> dict[int, str]:
        """A warning for each setting that does not do as it says, by its place among them."""
        if len(self.settings) <= self.preset:
            return {}
        keys = [key for key, _ in self.settings]
        found = idle_overrides.warnings(keys, self.edits, scenario, self.source.content, tables)
        typed = {place: warning for place, warning in found if place >= self.preset}
        return dict(sorted((typed | dict(self.slips)).items()))


def read_settings(texts: Iterable[str]) -> list[Override]:
    """Turn `key=value` overrides into (key, value) pairs."""
    pairs = map(overrides.split, [texts] if isinstance(texts, str) else texts)
    return [(key, overrides.read_value(text)) for key, text in pairs]


def configure(
    scenario: ScenarioLike | Source, settings: Iterable[Override], preset: Sequence[Override] = ()
) -> Configuration:
    """Choose the scenario and the solver, then apply the other settings in order.

    The `preset` ones come first. They are there to be overridden, so they draw no warnings.
    """
    settings = [*preset, *settings]
    _refuse_unknown(settings)
    source = chosen_source(scenario, settings)
    solver = _chosen_solver(settings)
    content = source.content
    lines = dict(source.lines)
    editor = overrides.Editor()
    for place, (key, value) in enumerate(settings):
        group, _, rest = key.partition(".")
        editor.override = place
        if group == "scenario" and rest:
            content = editor.assign(content, rest, value)
            lines = {name: n for name, n in lines.items() if not overrides.is_within(name, rest)}
        elif rest:
            before = _solver_option(rest, solver.get(rest))
            solver[rest] = None if overrides.is_removal(value) else value
            editor.edits.append(Edit(place, key, before, _solver_option(rest, solver[rest])))
        else:
            editor.edits.append(Edit(place, f"choice of {key}", None, value))
    return Configuration(
        source=replace(source, content=content, lines=lines),
        solver=solver,
        overridden=frozenset(key for key, value in settings if not overrides.is_removal(value)),
        settings=settings,
        edits=editor.edits,
        slips={at: slip for at, slip in _slips(settings, editor.misses) if at >= len(preset)},
        preset=len(preset),
    )


def chosen_source(scenario: ScenarioLike | Source, settings: Sequence[Override]) -> Source:
    """The scenario that the last `scenario=` names, or else the one given."""
    chosen = dict(settings).get("scenario", scenario)
    if overrides.is_removal(chosen):
        raise ScenarioError("scenario: it has no value. Give it a built-in name, or a file.")
    if isinstance(chosen, int | float):  # a file named like a number
        chosen = str(chosen)
    return chosen if isinstance(chosen, Source) else open_source(chosen)


def _chosen_solver(settings: Sequence[Override]) -> dict[str, Any]:
    name = dict(settings).get("solver", "default")
    if name not in built_in("solver"):
        name = "" if overrides.is_removal(name) else name
        raise ScenarioError(f"solver: '{name}' is unknown. {suggestion(name, built_in('solver'))}")
    return dict(read_built_in("solver", name))


def _solver_option(name: str, value: Any) -> Any:
    """As it will be read, so that two spellings of one number compare equal."""
    if value is None:
        return vars(_DEFAULTS).get(name)
    is_text = isinstance(value, str) and scalars.is_number(value)
    return scalars.number(value) if is_text else value


def _refuse_unknown(settings: Sequence[Override]) -> None:
    faults = []
    for key, _ in settings:
        group, _, rest = key.partition(".")
        if group == "hydra":
            faults.append(
                f"{key}: Hydra's settings do not apply here. To choose a folder for results, "
                "give -o FOLDER, or `output` in Python."
            )
        elif group not in ("scenario", "solver") or (key != group and not rest):
            faults.append(f"{key}: unknown key. {advice_on_key(key)}")
    if faults:
        raise ScenarioError(*faults)


def advice_on_key(key: str, own: Sequence[str] = ()) -> str:
    """For a key outside `scenario` and `solver`. `own` are the files' top-level keys."""
    known = [*own, *(f"scenario.{name}" for name in keys_under(""))]
    known += [f"solver.{name}" for name in vars(_DEFAULTS)]
    for group in ("scenario", "solver"):
        if f"{group}.{key.partition('.')[0]}" in known:
            return f"Begin it with `solver.` or `scenario.`: {group}.{key}."
    if nearest := get_close_matches(key.casefold(), known, n=1, cutoff=0.8):
        return f"Did you mean '{nearest[0]}'?"
    return (
        "A setting begins with `scenario.` or `solver.`. An experiment's own keys exist only while "
        "its file is chosen; otherwise, override the setting that such a key feeds."
    )


def _slips(settings: Sequence[Override], misses: Mapping[int, str]) -> Iterator[tuple[int, str]]:
    for place, (key, value) in enumerate(settings):
        if value is overrides.Removal.BLANK:
            yield (
                place,
                f"{key}= has no value, as after an empty shell variable, so it removes the key. "
                f"If that is meant, write '~{key}' or '{key}=null'.",
            )
        elif place in misses:
            yield place, f"{key} removes nothing, because {misses[place]}"


def read_solver(settings: Mapping[str, Any], problems: Problems) -> SolverOptions:
    options = _DEFAULTS
    defaults = vars(_DEFAULTS)
    for name, value in problems.section("solver", settings, defaults).items():
        with problems.under(f"solver.{name}"):
            if isinstance(defaults[name], int):
                value = scalars.whole_number(value)
            elif isinstance(defaults[name], float) or scalars.is_number(value):
                value = scalars.number(value)
            try:
                if value != defaults[name]:
                    options = replace(options, **{name: value})
            except ValueError as error:
                raise ScenarioError(str(error).removeprefix(f"{name}: ")) from None
    return options
