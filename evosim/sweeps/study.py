"""A study: its runs' settings with every input they need, as one self-contained document."""

import base64
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario import notices
from evosim.scenario.configuration import Configuration, Run, configure
from evosim.scenario.reading import scalars
from evosim.scenario.source import ScenarioLike, Source, open_source
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import is_table
from evosim.sweeps import design, encoding
from evosim.sweeps.labels import labels
from evosim.trajectory.layout import FORMAT_VERSION
from evosim.version import __version__

Settings = list[tuple[str, Any]]
_SETTINGS = ("scenario.", "solver.")
BASE = ""  # the key of the scenario in `sources`, unless `scenario` itself is swept


@dataclass
class Study:
    """`rows[k]` holds run k's values for `keys`. `fixed` settings apply to every run."""

    keys: Sequence[str]
    rows: Sequence[Sequence[Any]]
    fixed: Settings
    sources: dict[str, Source]
    tables: dict[str, Tables] = field(default_factory=dict)
    recalibrate: bool = False
    first_warnings: Sequence[str] = ()  # of reading the inputs, as the study was planned
    chosen: Sequence[str] = ()  # keys whose values select a source and its preset
    presets: dict[str, Settings] = field(default_factory=dict)

    @classmethod
    def plan(
        cls,
        scenario: ScenarioLike,
        fixed: Settings,
        factors: Sequence[design.Factor],
        replications: int = 1,
        recalibrate: bool = False,
    ) -> Self:
        """Read every input now, and refuse a fault that no run escapes."""
        runs = design.cross(factors)
        if "scenario" in runs.keys:
            names = [row[runs.keys.index("scenario")] for row in runs.rows]
            if any(isinstance(name, Mapping) for name in names):
                raise ScenarioError(
                    "scenario: sweep over names or paths, which can label the runs."
                )
            sources = {name: open_source(name) for name in dict.fromkeys(map(str, names))}
        else:
            sources = {BASE: open_source(dict(fixed).get("scenario", scenario))}
        if recalibrate:
            from evosim.calibration.base_year import as_assumed  # imports numba, which is slow

            sources = {name: as_assumed(source) for name, source in sources.items()}
        fixed = [setting for setting in fixed if setting[0] != "scenario"]
        study = cls(runs.keys, runs.rows, fixed, sources, recalibrate=bool(recalibrate))
        if (count := scalars.whole_number(replications, 1)) > 1:
            seed = scalars.whole_number(study.configuration(0).source.content.get("seed") or 0)
            runs = design.cross([runs, design.axis("scenario.seed", range(seed, seed + count))])
            study.keys, study.rows = runs.keys, runs.rows
        return study.checked()

    def checked(self) -> Self:
        with notices.gathered() as self.first_warnings:
            self._gather_tables()
            self._refuse_common_faults()
        return self

    def settings(self, index: int) -> dict[str, Any]:
        return dict(zip(self.keys, self.rows[index], strict=True))

    def labels(self, key: str) -> np.ndarray:
        """Each run's label for a swept key."""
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
        swept = [
            (key, value)
            for key, value in own.items()
            if key != "scenario" and (key not in self.chosen or key.startswith(_SETTINGS))
        ]
        # The general before the particular, so that neither wipes out the other.
        settings = sorted([*self.fixed, *swept], key=lambda setting: setting[0].count("."))
        name = self.source_name(own)
        return configure(self.sources[name], [*self.presets.get(name, ()), *settings])

    def resolve(self, index: int) -> Run:
        return self.resolve_with(self.settings(index))

    def resolve_with(self, own: Mapping[str, Any]) -> Run:
        """A run with these values for the swept keys, whether or not the study has it."""
        configuration, tables = (
            self._configuration(own),
            self.tables[self.source_name(own)],
        )
        if self.recalibrate:
            from evosim.calibration.base_year import recalibrated

            configuration = recalibrated(configuration, tables)
        return configuration.resolve(tables)

    def _gather_tables(self) -> None:
        self.tables = {name: Tables(source.folder) for name, source in self.sources.items()}
        distinct = {  # numbers cannot change which tables a run reads
            (
                self.source_name(self.settings(index)),
                repr([value for value in row if not isinstance(value, int | float)]),
            ): index
            for index, row in enumerate(self.rows)
        }
        for index in distinct.values():
            with suppress(ScenarioError):  # that run fails, and says why
                for path in _table_paths(self.configuration(index).source.content):
                    self.tables[self.source_name(self.settings(index))].content(path)

    def _refuse_common_faults(self) -> None:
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
        parts = {"keys": self.keys, "rows": self.rows, "fixed": self.fixed, "sources": sources}
        parts |= {"chosen": self.chosen, "presets": self.presets} if self.presets else {}
        stamp |= {"recalibrate": True} if self.recalibrate else {}
        return json.dumps(stamp | encoding.encode(parts)).encode()

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        study = cls(parts["keys"], parts["rows"], [tuple(pair) for pair in parts["fixed"]], {})
        study.recalibrate = parts.get("recalibrate", False)
        study.chosen, study.presets = parts.get("chosen", ()), parts.get("presets", {})
        for name, source in parts["sources"].items():
            held = {p: zlib.decompress(base64.b64decode(d)) for p, d in source["tables"].items()}
            study.sources[name] = Source(source["content"], Path(), source["origin"])
            study.tables[name] = Tables(None, held)
        return study


def parse(document: bytes) -> Any:
    return json.loads(document, object_hook=encoding.decode)


def _table_paths(content: Any) -> Iterator[str]:
    pending = [content]
    while pending:
        if is_table(value := pending.pop()):
            yield os.fspath(value["table"])
        elif isinstance(value, Mapping | list | tuple):
            pending += value.values() if isinstance(value, Mapping) else value
