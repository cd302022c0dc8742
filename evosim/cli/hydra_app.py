"""Runs under Hydra, which provides the output folders and the record of the configuration.

Scenario and solver overrides are applied by `evosim.scenario.configuration`, exactly as in Python.
Hydra is then handed the outcome through its `ConfigStore`, with nothing left to interpolate.
"""

import json
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from evosim.cli.summary import finish_run
from evosim.errors import EvosimError, ScenarioError
from evosim.scenario.configuration import DEFAULT_SCENARIO, configure, read_settings
from evosim.sweeps.folder import MANIFEST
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
            if key in ("-o", "--output"):
                raise ScenarioError(
                    f"{key} is not for this command. Write hydra.run.dir=FOLDER, or with -m, "
                    "hydra.sweep.dir=FOLDER."
                )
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
                    f"scenario={'FILE' if word == 'run' else word}; `evosim --help` lists "
                    "the commands."
                )
        given = {word.partition("=")[0] for word in parsed.hydra_overrides}
        used, unused = ("hydra.run.dir", "hydra.sweep.dir")[:: -1 if parsed.is_sweep else 1]
        if unused in given and used not in given:
            raise ScenarioError(f"{unused} would be ignored by this command. Write {used}.")
        return parsed

    @property
    def is_sweep(self) -> bool:
        return not {"-m", "--multirun", "hydra.mode=MULTIRUN"}.isdisjoint(
            self.flags + self.hydra_overrides
        )


def quoted(text: str) -> str:
    """Text as one Hydra value, whatever spaces, commas or accents it holds."""
    return "'" + text.replace("'", "\\'") + "'"


class ClaimFolder(Callback):
    """Lets evosim refuse a folder before Hydra rewrites the records of an earlier run there."""

    claim: ClassVar[Callable[[Path], None]]

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        self._claim(Path(config.hydra.run.dir))

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if (
            config.hydra.sweeper.get("params")
            or "BasicSweeper" not in config.hydra.sweeper._target_
        ):
            raise _Escape(ScenarioError("Only key=a,b sweeps are supported; see `evosim sweep`."))
        self._claim(Path(config.hydra.sweep.dir))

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
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, rather than print a traceback and exit
    try:
        hydra.main("pkg://evosim.conf", "config", version_base="1.3")(task)()
    except _Escape as escape:
        raise escape.args[0] from None
    except (HydraException, OmegaConfBaseException) as error:
        extras = " A launcher needs evosim's `launchers` extra." * ("hydra/launcher" in str(error))
        raise ScenarioError(
            f"Hydra: {str(error).split('Config search path')[0].strip()}{extras}"
        ) from None
    finally:
        sys.argv = usual


def run(arguments: Arguments) -> int:
    if listed := [
        word for word in arguments.overrides if re.search(r"=[-+.\de]+,[-+.,\de]+$", word)
    ]:
        raise ScenarioError(
            f"{listed[0]} has several values. Add -m to sweep them, or write [a,b]."
        )
    resolved = configure(DEFAULT_SCENARIO, read_settings(arguments.overrides)).resolve()

    def claim(folder: Path) -> None:
        for result in (folder / FILE_NAME, folder / MANIFEST):
            if result.exists():
                raise files.already_there(result)
        with files.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)

    def task(_: DictConfig) -> None:
        try:
            store = FileStore.create(resolved, Path(HydraConfig.get().run.dir) / FILE_NAME)
            finish_run(store)
        except (EvosimError, MemoryError) as error:
            raise _Escape(error) from None

    chosen = [register(g, "given", part) for g, part in json.loads(resolved.description).items()]
    launch(task, claim, [*chosen, *arguments.hydra_overrides, *arguments.flags])
    return 0
