"""Hydra's configuration files, read and written by the rules of a scenario file.

OmegaConf would make `NO` false and `007` seven, and crawl over large arrays.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.hydra_config import HydraConfig
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from evosim.market.options import SolverOptions
from evosim.scenario.configuration import Configuration
from evosim.scenario.source import Source, read_file
from evosim.scenario.tables.spec import is_table
from evosim.trajectory import files


class Interpolation(str):
    """Text with `${...}` from a trusted file. Any other text is inert."""


@dataclass
class ConfigFile(ConfigResult):
    """OmegaConf has only what steers the composition; `source` has the rest."""

    source: Source | None = None


class ConfigFolder(FileConfigSource):
    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)

    @staticmethod
    def scheme() -> str:
        return "evosim"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        source, text = read_file(path, may_be_empty=True)
        content = dict(source.content)
        steering = {"defaults": content.pop("defaults")} if "defaults" in content else {}
        if isinstance(own := content.get("hydra"), Mapping) and "searchpath" in own:
            steering["hydra"] = {"searchpath": own["searchpath"]}
        return ConfigFile(
            self.provider,
            self.full_path(),
            OmegaConf.create(steering),
            self._get_header_dict(text[:512]),
            source=Source(content, source.folder, source.origin, source.lines),
        )


def each_text(tree: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(tree, Mapping):
        return {key: each_text(value, change) for key, value in tree.items()}
    if isinstance(tree, list):
        return [each_text(value, change) for value in tree]
    return change(tree) if isinstance(tree, str) else tree


def trusted(tree: Any) -> Any:
    return each_text(tree, lambda text: Interpolation(text) if "${" in text else text)


def escaped(text: str) -> str:
    """What OmegaConf resolves to this very text, unless it is an `Interpolation`."""
    if isinstance(text, Interpolation):
        return str(text)
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def anchored(tree: Any, folder: Path) -> Any:
    """With the tables' paths absolute, so that they hold in a file elsewhere."""
    if not isinstance(tree, Mapping):
        return tree
    if is_table(tree) and type(path := tree["table"]) is str:
        return {**tree, "table": str(folder / Path(path).expanduser())}
    return {key: anchored(value, folder) for key, value in tree.items()}


def in_full(configuration: Configuration) -> dict[str, Any]:
    source = configuration.source
    solver = asdict(SolverOptions()) | dict(configuration.solver)
    return {"scenario": anchored(source.content, source.folder), "solver": solver}


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Writes None as ~, since `null` in a list is a name."""


_Dumper.add_representer(type(None), lambda d, _: d.represent_scalar("tag:yaml.org,2002:null", "~"))


def record(configuration: Configuration) -> None:
    """Complete the job's config.yaml, which Hydra wrote without the large values."""
    hydra = HydraConfig.get()
    if hydra.output_subdir is not None:
        path = Path(hydra.runtime.output_dir, hydra.output_subdir, "config.yaml")
        tree = each_text(in_full(configuration), escaped)
        text = yaml.dump(
            tree, Dumper=_Dumper, allow_unicode=True, sort_keys=False, default_flow_style=None
        )
        with files.writing(path):
            path.write_text(text, "utf-8")
