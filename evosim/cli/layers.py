"""What the chosen files say of the scenario and the solver, merged as overrides are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from evosim.cli.config_files import anchored, each_text
from evosim.errors import ScenarioError
from evosim.market.options import SolverOptions
from evosim.scenario import overrides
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
    """`base` and `preset` come from the files, and `settings` from the command line."""

    base: Source
    preset: Settings
    settings: Settings
    objective: dict[str, Any]
    changed: frozenset[str] = frozenset()
    interpolated: bool = False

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
        objective |= {key: value for key, value in settings if key.startswith("objective.")}
        settings = [(key, value) for key, value in settings if key not in objective]
        merged = configure(first, changes)
        return cls(merged.source, preset, settings, objective, merged.overridden)

    @property
    def configuration(self) -> Configuration:
        whole = configure(self.base, [*self.preset, *self.settings])
        return replace(whole, overridden=whole.overridden | self.changed)

    def with_values(self, values: dict[int, Any]) -> "Composition":
        """Replace interpolations, which `values` knows by their identity."""

        def filled(tree: Any) -> Any:
            return each_text(tree, lambda text: values.get(id(text), str(text)))

        return replace(
            self,
            base=replace(self.base, content=filled(self.base.content)),
            preset=[(key, filled(value)) for key, value in self.preset],
            objective=filled(self.objective),
            interpolated=True,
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
        if overrides.mergeable(value) and not any("." in str(inner) for inner in value):
            yield from _settings(f"{key}.{name}", value)
        else:
            yield f"{key}.{name}", value
