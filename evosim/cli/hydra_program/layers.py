"""What the chosen files say of the scenario and the solver, merged as overrides are."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from evosim.cli.interpolations import each_text, interpolations
from evosim.cli.records import anchored
from evosim.errors import ScenarioError
from evosim.market.options import SolverOptions
from evosim.scenario import layering, overrides
from evosim.scenario.configuration import Configuration, configure
from evosim.scenario.source import Source
from evosim.sweeps.study import Settings

PARTS = ("scenario", "solver", "objective")


@dataclass(frozen=True)
class Layer:
    """One file's share of one part. `option` is its name, if it is an option of that group."""

    part: str
    source: Source
    option: str = ""


@dataclass(frozen=True)
class Composition:
    """`base` and `preset` come from the files, and `settings` from the command line.

    `slips` are warnings about the files' own overrides. `references` are the `${...}` that were
    resolved, and `is_hidden` says that some were not, since an override had replaced them.
    """

    base: Source
    preset: Settings
    settings: Settings
    objective: dict[str, Any]
    changed: frozenset[str] = frozenset()
    slips: Sequence[str] = ()
    references: Sequence[str] = ()
    is_hidden: bool = False

    @classmethod
    def of(cls, layers: Sequence[Layer], settings: Settings, folder: Path) -> "Composition":
        scenarios = [layer.source for layer in layers if layer.part == "scenario"]
        first, *later = scenarios or [Source({}, folder)]
        changes = [s for x in later for s in _settings("scenario", anchored(x.content, x.folder))]
        preset: Settings = []
        objective: dict[str, Any] = {}
        usual = asdict(SolverOptions())
        for layer in layers:
            content = layer.source.content
            if layer.part == "solver" and layer.option and layer.source.origin == layer.option:
                preset.append(("solver", layer.option))
            elif layer.part == "solver":
                # A record lists every option; only those that differ were chosen.
                preset += [
                    (f"solver.{key}", value)
                    for key, value in content.items()
                    if preset or key not in usual or value != usual[key]
                ]
            elif layer.part == "objective":
                objective |= dict(_settings("objective", content))
        for key, value in settings:
            if key.startswith("objective."):
                objective[key] = None if overrides.is_removal(value) else value
        settings = [(key, value) for key, value in settings if key not in objective]
        merged = configure(first, changes)
        slips = list(merged.slips.values())
        is_hidden = bool(interpolations([merged.source.content, [value for _, value in preset]]))
        return cls(
            merged.source, preset, settings, objective, merged.overridden, slips, (), is_hidden
        )

    @property
    def configuration(self) -> Configuration:
        whole = configure(self.base, self.settings, self.preset)
        return replace(whole, overridden=whole.overridden | self.changed)

    def follows(self, key: str) -> bool:
        """Whether `base` or `preset` might come out otherwise under another value of a setting."""
        texts = " ".join(self.references)
        # A relative or computed path could lead anywhere, and Hydra's own keys hold the overrides.
        if self.is_hidden or re.search(r"\$\{\s*\.|\$\{[^}:]*\$\{|\bhydra\b", texts):
            return True
        paths = re.findall(r"\b(?:scenario|solver)\b(?:\.\w+)?", texts)
        section = ".".join(key.split(".")[:2])
        return any(overrides.is_within(section, path) for path in paths)

    def with_values(self, values: dict[int, Any], others: Sequence[str]) -> "Composition":
        """Replace interpolations, which `values` knows by identity. They may lead to `others`."""
        preset = [value for _, value in self.preset]
        own = interpolations([self.base.content, preset])

        def filled(tree: Any) -> Any:
            return each_text(tree, lambda text: values.get(id(text), str(text)))

        return replace(
            self,
            base=replace(self.base, content=filled(self.base.content)),
            preset=[(key, filled(value)) for key, value in self.preset],
            objective=filled(self.objective),
            references=[*own, *others],
            is_hidden=any(id(text) not in values for text in own),
        )


def share(part: str, content: Any, file: Source, prefix: str) -> Source:
    """A file's `content` for one part, whose keys' lines are known under `prefix`."""
    if not isinstance(content, Mapping):
        raise ScenarioError(
            f"{file.origin}: `{part}:` takes keys and values. To choose one by name, write "
            f"`- override /{part}: NAME` under `defaults:`."
        )
    lines = {k.removeprefix(prefix): n for k, n in file.lines.items() if k.startswith(prefix)}
    return Source(content, file.folder, file.origin, lines)


def _settings(key: str, tree: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if layering.is_by_name(value) and not any("." in str(inner) for inner in value):
            yield from _settings(f"{key}.{name}", value)
        else:
            yield f"{key}.{name}", value
