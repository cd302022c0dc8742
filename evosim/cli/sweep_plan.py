"""What `evosim -m` is to run: Hydra's overrides for each job, and the same runs as a study."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.types import RunMode
from omegaconf import DictConfig

from evosim.cli.composer import GROUPS, Composer, general_first, is_setting, key_of
from evosim.cli.hydra_arguments import Arguments, quoted
from evosim.cli.layers import Composition
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.errors import ScenarioError
from evosim.scenario.reading.yaml_text import parse_value
from evosim.sweeps import design
from evosim.sweeps.study import Study


@dataclass
class Plan:
    """`typed` has the override of each swept key."""

    composer: Composer
    arguments: Arguments
    swept: SweptOverrides
    typed: dict[str, str]
    fixed: list[str]
    _composed: dict[str, Composition] = field(default_factory=dict)

    @classmethod
    def read(cls, composer: Composer, arguments: Arguments) -> "Plan":
        """From the command line, and from `hydra.sweeper.params` where that is silent."""
        plan = cls._of(composer, arguments, arguments.overrides)
        given = set(map(key_of, arguments.overrides))
        params = plan.master().hydra.sweeper.get("params") or {}
        more = [f"{key}={value}" for key, value in params.items() if key_of(key) not in given]
        return cls._of(composer, arguments, [*more, *arguments.overrides]) if more else plan

    @classmethod
    def _of(cls, composer: Composer, arguments: Arguments, words: list[str]) -> "Plan":
        swept = SweptOverrides.parse(words, composer.get_group_options)
        keys = {*swept.grid, *swept.ranges}
        typed = {key_of(word): word for word in words if key_of(word) in keys}
        if unswept := [key for key in keys if key.startswith("objective.")]:
            raise ScenarioError(f"{unswept[0]} cannot be swept. Give it one value.")
        fixed = [word for word in words if key_of(word) not in keys]
        return cls(composer, arguments, swept, typed, fixed)

    def grid(self) -> design.Factor:
        return design.cross([design.axis(key, values) for key, values in self.swept.grid.items()])

    def words(self, own: Mapping[str, Any]) -> list[str]:
        """The overrides that give the swept keys these values."""
        return [f"{self.typed[key].partition('=')[0]}={_text(key, v)}" for key, v in own.items()]

    def first_job(self) -> list[str]:
        values = self.swept.grid | self.swept.ranges
        for key, listed in values.items():
            design.cross([design.axis(key, listed)])  # refuses an empty one
        return self._job({key: listed[0] for key, listed in values.items()})

    def master(self) -> DictConfig:
        return self._compose(self.first_job())

    def study(self, runs: design.Factor) -> Study:
        """Hydra composes once for each choice of files; the study applies the other values."""
        self._compose(self._job(dict(zip(runs.keys, runs.rows[0], strict=True))))
        first = self.composer.latest
        chosen = [key for key in runs.keys if not is_setting(key)]
        fixed = [setting for setting in first.settings if setting[0] not in runs.keys]
        study = Study(runs.keys, runs.rows, fixed, {}, chosen=chosen)
        if not self._add_sources(study):
            study.chosen = runs.keys  # a ${...} may follow any of them
            self._add_sources(study)
        return study.checked()

    def _add_sources(self, study: Study) -> bool:
        study.sources, study.presets = {}, {}
        for own in map(study.settings, range(len(study.rows))):
            if (name := study.source_name(own)) not in study.sources:
                if (job := repr(own)) not in self._composed:
                    self._compose(self._job(own))
                    self._composed[job] = self.composer.latest
                composition = self._composed[job]
                if composition.interpolated and len(study.chosen) < len(study.keys):
                    return False
                study.sources[name], study.presets[name] = composition.base, composition.preset
        return True

    def _job(self, own: Mapping[str, Any]) -> list[str]:
        return general_first([*self.fixed, *self.words(own), *self.arguments.hydra_overrides])

    def _compose(self, words: Sequence[str]) -> DictConfig:
        name = self.arguments.config_name
        return self.composer.load_configuration(name, list(words), RunMode.MULTIRUN)


def _text(key: str, value: Any) -> str:
    """As one would type it."""
    if not isinstance(value, str) or value[:1] in "[{'\"" or parse_value(value) != value:
        return json.dumps(value, ensure_ascii=False)
    is_bare = is_setting(key) or key in GROUPS or re.fullmatch(r"[\w./+-]+", value, re.A)
    return value if is_bare else quoted(value)
