"""Hydra's configuration files, read by the rules of a scenario file.

OmegaConf would make `NO` false and `007` seven, and crawl over large arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from evosim.cli import records
from evosim.cli.hydra_program import private_api
from evosim.scenario.source import Source, read_file


@dataclass
class ConfigFile(ConfigResult):
    """OmegaConf has only what steers the composition; `source` has the rest."""

    source: Source | None = None


class ConfigFolder(private_api.FileSource):
    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)

    @staticmethod
    def scheme() -> str:
        return "evosim"

    def load_config(self, config_path: str) -> ConfigResult:
        path = self.file_of(config_path)
        source, text = read_file(path, may_be_empty=True)
        content = dict(records.with_copies(source.content, source.folder))
        steering = {"defaults": content.pop("defaults")} if "defaults" in content else {}
        if isinstance(own := content.get("hydra"), Mapping) and "searchpath" in own:
            steering["hydra"] = {"searchpath": own["searchpath"]}
        return ConfigFile(
            self.provider,
            self.full_path(),
            OmegaConf.create(steering),
            self.header_of(text),
            source=Source(content, source.folder, source.origin, source.lines),
        )


def record_folder() -> Path | None:
    """Where the running job is recorded, unless the user has turned that off."""
    hydra = HydraConfig.get()
    if hydra.output_subdir is None:
        return None
    return Path(hydra.runtime.output_dir, hydra.output_subdir)
