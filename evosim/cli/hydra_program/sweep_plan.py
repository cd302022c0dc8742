"""A sweep that Hydra composes: the overrides for each job, and the same runs as a study."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig

from evosim.cli.hydra_program.arguments import Arguments, quoted
from evosim.cli.hydra_program.composer import GROUPS, Composer, in_typed_order, is_setting, key_of
from evosim.cli.hydra_program.layers import Composition
from evosim.cli.sweep_syntax import SweptOverrides, names_some_entries
from evosim.errors import ScenarioError, listing
from evosim.scenario import overrides
from evosim.scenario.configuration import read_settings
from evosim.scenario.reading.yaml_text import parse_value
from evosim.sweeps import design
from evosim.sweeps.study import Study


@dataclass
class Plan:
    """`typed` has the override of each swept key.

    `template` has all the overrides in order, with a bare key in the place of a swept one.
    `together` holds the runs of experiments that each bring their own grid.
    """

    composer: Composer
    arguments: Arguments
    swept: SweptOverrides
    typed: dict[str, str]
    template: list[str]
    together: design.Factor | None = None
    _composed: dict[str, Composition] = field(default_factory=dict)

    @classmethod
    def read(cls, composer: Composer, arguments: Arguments) -> "Plan":
        """From the command line, and from `hydra.sweeper.params` where that is silent."""
        plan = cls._of(composer, arguments, arguments.overrides)
        if params := plan._params({}):
            plan = cls._of(composer, arguments, [*params, *arguments.overrides])
        groups = [key for key in plan.swept.grid if composer.has_group(key)]
        choices = design.cross([design.axis(key, plan.swept.grid[key]) for key in groups])
        each = [plan._params(dict(zip(groups, row, strict=True))) for row in choices.rows]
        if all(own == params for own in each):
            return plan
        return plan._with_own_grids(choices, each)

    @classmethod
    def _of(cls, composer: Composer, arguments: Arguments, words: list[str]) -> "Plan":
        swept = SweptOverrides.parse(words, composer.get_group_options)
        template = [
            entry if isinstance(entry, str) else word
            for entry, word in zip(swept.order, words, strict=True)
        ]
        typed = {key: word for key, word in zip(template, words, strict=True) if key != word}
        if unswept := [key for key in typed if key.startswith("objective.")]:
            raise ScenarioError(f"{unswept[0]} cannot be swept. Give it one value.")
        return cls(composer, arguments, swept, typed, template)

    def _params(self, choice: Mapping[str, Any]) -> list[str]:
        """What the files list under `hydra.sweeper.params`, with these options chosen."""
        config = self._compose(self._job(self._first_values() | dict(choice)))
        typed = map(overrides.split, self.arguments.overrides)
        given = {key for key, text in typed if not names_some_entries(text)}
        params = config.hydra.sweeper.get("params") or {}
        return [f"{key}={value}" for key, value in params.items() if key_of(key) not in given]

    def _with_own_grids(self, choices: design.Factor, params: list[list[str]]) -> "Plan":
        """Each choice of files runs on its own grid. Every run needs a label for every key."""
        keys = list(map(key_of, params[0]))
        grids = [SweptOverrides.parse(words, self.composer.get_group_options) for words in params]
        has_same_keys = all(list(map(key_of, words)) == keys for words in params)
        if not has_same_keys or set(keys) & set(choices.keys) or any(g.ranges for g in grids):
            raise ScenarioError(
                f"The values of {listing(choices.keys)} differ in their hydra.sweeper.params, by "
                "more than the values listed for the same keys. Sweep one at a time, and join "
                "the results with evosim.combine."
            )
        rows = []
        for choice, grid in zip(choices.rows, grids, strict=True):
            values = {key: [value] for key, value in grid.fixed} | grid.grid
            own = design.cross([design.axis(key, values[key]) for key in keys])
            rows += [[*choice, *row] for row in own.rows]
        plan = self._of(self.composer, self.arguments, self.arguments.overrides)
        return replace(
            plan,
            typed=dict(zip(keys, params[0], strict=True)) | plan.typed,
            template=[*keys, *plan.template],
            together=design.Factor((*choices.keys, *keys), rows),
        )

    def axes(self) -> list[design.Factor]:
        """The parts of the grid."""
        first = [self.together] if self.together else []
        taken = self.together.keys if self.together else ()
        grid = self.swept.grid
        return [*first, *(design.axis(key, grid[key]) for key in grid if key not in taken)]

    def words(self, own: Mapping[str, Any]) -> list[str]:
        """The overrides that give the swept keys these values."""
        spelt = {key: self.typed.get(key, key).partition("=")[0] for key in own}
        return [f"{spelt[key]}={_text(key, value)}" for key, value in own.items()]

    def first_job(self) -> list[str]:
        return self._job(self._first_values())

    def _first_values(self) -> dict[str, Any]:
        for key, listed in self.swept.grid.items():
            design.cross([design.axis(key, listed)])  # refuses an empty one
        values = {key: listed[0] for key, listed in (self.swept.grid | self.swept.ranges).items()}
        if self.together:
            values |= dict(zip(self.together.keys, self.together.rows[0], strict=True))
        return values

    def master(self) -> DictConfig:
        return self._compose(self.first_job())

    def study(self, runs: design.Factor, replications: int = 1, recalibrate: bool = False) -> Study:
        """Hydra composes once for each choice of files; the study applies the other values."""
        fixed: list[tuple[str, Any]] = []
        order: list[int | str] = []
        for word in self.template:
            if word in runs.keys:
                order.append(word)
            elif is_setting(word) and not key_of(word).startswith("objective."):
                order.append(len(fixed))
                fixed += read_settings(word)
        study = Study.of(runs, fixed, order)
        self._add_sources(study)
        if replications != 1:
            study = study.replicated(replications)
            self._add_sources(study)
        study.checked(recalibrate)
        slips = [slip for each in self._composed.values() for slip in each.slips]
        slips += self.arguments.repeated_choices()
        study.first_warnings = [*slips, *study.first_warnings]
        return study

    def _add_sources(self, study: Study) -> None:
        """A source for each choice of files, and of the settings that a `${...}` in them reads."""
        study.chosen = [key for key in study.keys if not is_setting(key)]
        while followed := self._compose_sources(study):
            study.chosen = [key for key in study.keys if key in (*study.chosen, *followed)]

    def _compose_sources(self, study: Study) -> list[str]:
        """Stop at a file that follows swept keys which are not `chosen`, and return those."""
        study.sources = {}
        study.presets = {}
        for own in map(study.settings, range(len(study.rows))):
            name = study.source_name(own)
            if name in study.sources:
                continue
            job = repr((study.chosen, name))
            if job not in self._composed:
                self._compose(self._job(own))
                self._composed[job] = self.composer.latest
            composition = self._composed[job]
            followed = [k for k in study.keys if k not in study.chosen and composition.follows(k)]
            if followed:
                return followed
            study.sources[name] = composition.base
            study.presets[name] = composition.preset
        return []

    def _job(self, own: Mapping[str, Any]) -> list[str]:
        return [*in_typed_order(self.template, self.words(own)), *self.arguments.hydra_overrides]

    def _compose(self, words: Sequence[str]) -> DictConfig:
        name = self.arguments.config_name
        return self.composer.load_configuration(name, list(words), RunMode.MULTIRUN)


def _text(key: str, value: Any) -> str:
    """As one would type it."""
    if not isinstance(value, str) or value[:1] in "[{'\"" or parse_value(value) != value:
        return json.dumps(value, ensure_ascii=False)
    is_bare = is_setting(key) or key in GROUPS or re.fullmatch(r"[\w./+-]+", value, re.A)
    return value if is_bare else quoted(value)
