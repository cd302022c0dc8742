"""Runs under Hydra, which provides the output folders and the record of the configuration.

Scenario and solver overrides are applied by `evosim.scenario.configuration`, exactly as in Python.
Hydra is then handed the outcome through its `ConfigStore`, with nothing left to interpolate.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from evosim.cli.summary import print_run
from evosim.errors import EquilibriumError, EvosimError, ScenarioError
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.simulation import evolve
from evosim.trajectory import files
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.writer import FileStore

_FLAGS_WITH_VALUES = ("--cfg", "-c", "--package", "-p", "--info", "-i", "--config-dir", "-cd")


@dataclass
class Arguments:
    """A command line, split between evosim and Hydra."""

    overrides: list[str] = field(default_factory=list)
    hydra_overrides: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        parsed = cls()
        for before, word in zip(["", *words], words, strict=False):
            key, equals, value = word.partition("=")
            if word.startswith("-") or (before in _FLAGS_WITH_VALUES and not equals):
                parsed.flags.append(word)
            elif key in ("hydra.run.dir", "hydra.sweep.dir") and value[:1] not in "'\"":
                parsed.hydra_overrides.append(f"{key}={quoted(value)}")
            elif key.lstrip("+~").startswith(("hydra.", "hydra/")):
                parsed.hydra_overrides.append(word)
            elif equals or word.startswith("~"):
                parsed.overrides.append(word)
            else:
                raise ScenarioError(
                    f"'{word}' is neither a command nor key=value. To run a file, write "
                    f"scenario={word}; `evosim --help` lists the commands."
                )
        return parsed


def quoted(text: str) -> str:
    """Text as one Hydra value, whatever spaces, commas or accents it holds."""
    return "'" + text.replace("'", "\\'") + "'"


class ClaimFolder(Callback):
    """Lets evosim refuse a folder before Hydra rewrites the records of an earlier run there."""

    claim: ClassVar[Callable[[Path], None]]

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        self._claim(Path(config.hydra.run.dir))

    def _claim(self, folder: Path) -> None:
        try:
            ClaimFolder.claim(folder)
        except EvosimError as error:
            raise _Escape(error) from None


class _Escape(BaseException):
    """Carries an error past Hydra, which would print its traceback or merely warn of it."""


def register(group: str, name: str, content: Any) -> str:
    """Offer plain data to Hydra as an option of a group; return the override that selects it."""
    inert = json.loads(json.dumps(content).replace("${", "$ {"))
    ConfigStore.instance().store(name=name, group=group, node=inert)
    return f"{group}={name}"


def launch(
    task: Callable[[DictConfig], None], claim: Callable[[Path], None], words: list[str]
) -> None:
    ClaimFolder.claim = claim
    usual, sys.argv = sys.argv, ["evosim", *words]
    try:
        hydra.main("pkg://evosim.conf", "config", version_base="1.3")(task)()
    except _Escape as escape:
        raise escape.args[0] from None
    finally:
        sys.argv = usual


def run(words: list[str]) -> int:
    arguments = Arguments.parse(words)
    resolved = configure(DEFAULT_SCENARIO, read_settings(arguments.overrides)).resolve()

    def claim(folder: Path) -> None:
        if (folder / FILE_NAME).exists():
            raise files.already_there(folder / FILE_NAME)
        with files.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)

    def task(_: DictConfig) -> None:
        try:
            store = FileStore.create(resolved, Path(HydraConfig.get().run.dir) / FILE_NAME)
            finish(store)
        except (EvosimError, MemoryError) as error:
            raise _Escape(error) from None

    chosen = [register(g, "given", part) for g, part in json.loads(resolved.description).items()]
    launch(task, claim, [*chosen, *arguments.hydra_overrides, *arguments.flags])
    return 0


def finish(store: FileStore) -> None:
    """Solve what the file lacks, and print the summary."""
    try:
        evolve(store, progress=True)
    except EquilibriumError as error:
        kept = f"The {store.periods:,} earlier periods are in {store.path}."
        raise EquilibriumError(f"{error}\n{kept}" if store.periods else str(error)) from None
    print_run(store)
