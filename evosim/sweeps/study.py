"""A study: its runs' settings with every input they need, as one self-contained document."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario import notices
from evosim.scenario.configuration import Configuration, Run, chosen_source, configure
from evosim.scenario.overrides import Override
from evosim.scenario.reading import scalars
from evosim.scenario.source import ScenarioLike, Source, open_source
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import table_paths
from evosim.sweeps import design, encoding, version_2
from evosim.sweeps.labels import labels
from evosim.version import __version__

# Of `sweep.json`. Trajectories have a version of their own, which an older release can still read.
FORMAT_VERSION = 3
Settings = list[Override]
_SETTINGS = ("scenario.", "solver.")
BASE = ""  # the key of the scenario in `sources`, unless `scenario` itself is swept
SEED = "scenario.seed"
_STORED = (
    "keys",
    "rows",
    "fixed",
    "order",
    "names",
    "recalibrate",
    "chosen",
    "presets",
    "inherited",
)


@dataclass
class Study:
    """`rows[k]` holds run k's values for `keys`. `fixed` settings apply to every run.

    `order` is that in which the settings apply: each entry is a place in `fixed`, or a swept key.
    """

    keys: Sequence[str]
    rows: Sequence[Sequence[Any]]
    fixed: Settings
    order: Sequence[int | str]
    sources: dict[str, Source] = field(default_factory=dict)
    tables: dict[str, Tables] = field(default_factory=dict)
    names: dict[str, list[Any]] = field(default_factory=dict)  # by key, for each run's value
    recalibrate: bool = False
    first_warnings: Sequence[str] = ()  # of reading the inputs, as the study was planned
    chosen: Sequence[str] = ()  # keys whose values select a source and its preset
    presets: dict[str, Settings] = field(default_factory=dict)
    inherited: int = 0  # how many settings, from the first in `order`, follow version 2's rule
    settled: int = 0  # in a rerun, how many are the old study's, and so draw no warnings again

    @classmethod
    def of(cls, runs: design.Factor, fixed: Settings, order: Sequence[int | str] = ()) -> Self:
        """Without its sources yet. What `order` leaves out comes last: fixed, and then swept."""
        rest = [each for each in (*range(len(fixed)), *runs.keys) if each not in order]
        rows, names = design.without_names(runs)
        return cls(runs.keys, rows, fixed, [*order, *rest], names=names)

    @classmethod
    def plan(
        cls,
        scenario: ScenarioLike | Source,
        fixed: Settings,
        factors: Sequence[design.Factor],
        replications: int = 1,
        recalibrate: bool = False,
        order: Sequence[int | str] = (),
    ) -> Self:
        """Read every input now, and refuse a fault that no run escapes."""
        study = cls.of(design.cross(factors), fixed, order)
        if "scenario" in study.keys:
            study._open_swept_scenarios()
        else:
            study.sources = {BASE: chosen_source(scenario, fixed)}
        return study.replicated(replications).checked(recalibrate)

    def _open_swept_scenarios(self) -> None:
        position = self.keys.index("scenario")
        values = [row[position] for row in self.rows]
        if "scenario" not in self.names and any(isinstance(v, Mapping) for v in values):
            raise ScenarioError(
                "scenario: sweep over names or paths, which can label the runs, or name each "
                "scenario, as in {'scenario': {'small': first, 'large': second}}."
            )
        names = list(map(str, self.names.get("scenario", values)))
        for name, value in dict(zip(names, values, strict=True)).items():
            self.sources[name] = open_source(value if isinstance(value, Mapping) else str(value))
        self.rows = [
            [*row[:position], name, *row[position + 1 :]]
            for row, name in zip(self.rows, names, strict=True)
        ]

    def replicated(self, replications: int) -> Self:
        """With each run repeated under consecutive seeds, from the first run's own."""
        count = scalars.whole_number(replications, 1)
        if count == 1:
            return self
        first = scalars.whole_number(self.configuration(0).source.content.get("seed") or 0)
        runs = design.cross([self.runs, design.axis(SEED, range(first, first + count))])
        rows, names = design.without_names(runs)
        # A seed that was given is the first replication's, and so is not applied besides.
        order = [at for at in self.order if isinstance(at, str) or self.fixed[at][0] != SEED]
        return replace(self, keys=runs.keys, rows=rows, names=names, order=[*order, SEED])

    def checked(self, recalibrate: bool = False) -> Self:
        if recalibrate:
            from evosim.calibration.base_year import as_assumed  # imports numba, which is slow

            self.sources = {name: as_assumed(source) for name, source in self.sources.items()}
            self.recalibrate = True
        with notices.gathered() as self.first_warnings:
            self._gather_tables()
            self._refuse_common_faults()
        return self

    @property
    def runs(self) -> design.Factor:
        return design.with_names(self.keys, self.rows, self.names)

    def settings(self, index: int) -> dict[str, Any]:
        return dict(zip(self.keys, self.rows[index], strict=True))

    def labels(self, key: str) -> np.ndarray:
        """Each run's label for a swept key."""
        if key in self.names:
            return labels(self.names[key])
        position = self.keys.index(key)
        return labels([row[position] for row in self.rows], key)

    def source_name(self, own: Mapping[str, Any]) -> str:
        """Which of `sources` serves a run with these values for the swept keys."""
        if self.chosen:
            return json.dumps([own[key] for key in self.chosen])
        return str(own.get("scenario", BASE))

    def configuration(self, index: int) -> Configuration:
        return self._configuration(self.settings(index))

    def _configuration(self, own: Mapping[str, Any]) -> Configuration:
        name = self.source_name(own)
        source = self.sources[name]
        preset = list(self.presets.get(name, ()))
        settings: Settings = []
        for place, entry in enumerate(self.order):
            if isinstance(entry, int):
                key, value = self.fixed[entry]
            elif entry in own:
                key = entry
                value = own[entry]
            else:
                continue
            if key == "scenario" or (key in self.chosen and not key.startswith(_SETTINGS)):
                continue  # it has chosen the source
            if place < self.inherited and key.startswith("scenario."):
                content = version_2.assign(source.content, key.removeprefix("scenario."), value)
                source = replace(source, content=content)
            elif place < self.settled:
                preset.append((key, value))
            else:
                settings.append((key, value))
        return configure(source, settings, preset)

    def tables_of(self, index: int) -> Tables:
        return self.tables[self.source_name(self.settings(index))]

    def resolve(self, index: int) -> Run:
        return self.resolve_with(self.settings(index))

    def resolve_with(self, own: Mapping[str, Any]) -> Run:
        """A run with these values for the swept keys, whether or not the study has it."""
        configuration = self._configuration(own)
        tables = self.tables[self.source_name(own)]
        if self.recalibrate:
            from evosim.calibration.base_year import recalibrated

            configuration = recalibrated(configuration, tables)
        return configuration.read(tables)

    def _gather_tables(self) -> None:
        """Read the file of every table that any run names."""
        for name, source in self.sources.items():
            self.tables.setdefault(name, Tables(source.folder))
        distinct = {}
        for index, row in enumerate(self.rows):
            # Numbers cannot change which tables a run reads.
            others = [value for value in row if not isinstance(value, int | float)]
            distinct[self.source_name(self.settings(index)), repr(others)] = index
        for index in distinct.values():
            paths: list[str] = []
            with suppress(ScenarioError):  # that run fails, and says why
                paths = table_paths(self.configuration(index).source.content)
            for path in paths:
                with suppress(ScenarioError):  # likewise, unless an override hides the table
                    self.tables_of(index).content(path)

    def _refuse_common_faults(self) -> None:
        """Raise the faults that about a hundred runs, spread over the study, all have."""
        common: list[str] | None = None
        count = len(self.rows)
        for index in dict.fromkeys([0, count - 1, *range(0, count, max(1, count // 97))]):
            try:
                self.resolve(index)
                return
            except ScenarioError as error:
                common = [fault for fault in error.problems if common is None or fault in common]
            if not common:
                return
        raise ScenarioError(*common or ())

    @cached_property
    def document(self) -> bytes:
        sources = {
            name: {
                "origin": source.origin,
                "content": source.content,
                "tables": {
                    path: base64.b64encode(zlib.compress(data, 1)).decode()
                    for path, data in self.tables[name].contents.items()
                },
            }
            for name, source in self.sources.items()
        }
        stamp = {"evosim_format": FORMAT_VERSION, "evosim_version": __version__}
        parts = {name: getattr(self, name) for name in _STORED} | {"sources": sources}
        return json.dumps(stamp | encoding.encode(parts)).encode()

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        stored = {name: parts[name] for name in _STORED if name in parts}
        stored["fixed"] = [tuple(pair) for pair in parts["fixed"]]
        if "order" not in stored:
            stored["order"] = version_2.order(stored["fixed"], parts["keys"])
            stored["inherited"] = len(stored["order"])
        study = cls(**stored)
        for name, source in parts["sources"].items():
            held = {p: zlib.decompress(base64.b64decode(d)) for p, d in source["tables"].items()}
            study.sources[name] = Source(source["content"], Path(), source["origin"])
            study.tables[name] = Tables(None, held)
        return study


def parse(document: bytes) -> Any:
    return json.loads(document, object_hook=encoding.decode)
