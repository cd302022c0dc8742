"""A Hydra command line, split into flags and overrides."""

import os
import shlex
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hydra._internal.utils import get_args_parser

from evosim.cli.composer import is_for_hydra
from evosim.errors import ScenarioError

_FOLDER_FLAGS = ("--config-path", "-cp", "--config-dir", "-cd")
_PATH_FLAGS = (*_FOLDER_FLAGS, "--config-name", "-cn", "--experimental-rerun")
_OTHER_FLAGS_WITH_VALUES = ("--cfg", "-c", "--package", "-p", "--info", "-i")


@dataclass
class Arguments:
    flags: Namespace
    overrides: list[str]
    hydra_overrides: list[str]

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        flags, overrides, for_hydra = [], [], []
        for before, word in zip(["", *words], words, strict=False):
            key, equals, value = word.partition("=")
            if key in ("-o", "--output"):
                raise ScenarioError(
                    f"{key} is not for this command. Write hydra.run.dir=FOLDER, or with -m, "
                    "hydra.sweep.dir=FOLDER."
                )
            if key in _PATH_FLAGS and key in flags:
                raise ScenarioError(f"{key} is given twice, and Hydra would ignore the first.")
            is_value = before in _PATH_FLAGS or (before in _OTHER_FLAGS_WITH_VALUES and not equals)
            if word.startswith("-") or is_value:
                flags.append(word)
            elif key in ("hydra.run.dir", "hydra.sweep.dir") and value[:1] not in "'\"":
                for_hydra.append(f"{key}={quoted(value)}")
            elif is_for_hydra(word):
                for_hydra.append(word)
            elif equals or word.startswith("~"):
                overrides.append(word)
            else:
                raise ScenarioError(
                    f"'{word}' is neither a command nor key=value. To run a file, write "
                    f"scenario={'FILE' if word == 'run' else word}; `evosim --help` lists "
                    "the commands."
                )
        parsed = get_args_parser().parse_args(flags)
        _refuse_idle(parsed)
        if parsed.shell_completion:
            _adopt_folders(parsed, os.environ.get("COMP_LINE", ""))
        return cls(parsed, overrides, for_hydra)

    @property
    def config_name(self) -> str:
        return self.flags.config_name or "config"

    @property
    def folders(self) -> list[Path]:
        given = (self.flags.config_path, self.flags.config_dir)
        folders = [Path(name.removeprefix("file://")).expanduser() for name in given if name]
        if missing := [folder for folder in folders if not folder.is_dir()]:
            raise ScenarioError(f"{missing[0]} is no folder, so it holds no configuration.")
        return folders

    def refuse_idle_folder(self, is_sweep: bool) -> None:
        given = {word.partition("=")[0] for word in self.hydra_overrides}
        used, unused = ("hydra.run.dir", "hydra.sweep.dir")[:: -1 if is_sweep else 1]
        if unused in given and used not in given:
            raise ScenarioError(f"{unused} would be ignored by this command. Write {used}.")


def quoted(text: str) -> str:
    """Text as one Hydra value, whatever spaces, commas or accents it holds."""
    return "'" + text.replace("'", "\\'") + "'"


def _refuse_idle(flags: Namespace) -> None:
    if flags.experimental_rerun:
        raise ScenarioError(
            "--experimental-rerun loads a pickle, which evosim does not. "
            "Write --config-path RUN/.hydra instead."
        )
    if (flags.package or flags.resolve) and not flags.cfg:
        raise ScenarioError("--package and --resolve go only with --cfg. Add --cfg job.")
    actions = (flags.run, flags.cfg, flags.info, flags.shell_completion, flags.hydra_help)
    if sum(map(bool, actions)) > 1 or (flags.run and flags.multirun):
        raise ScenarioError(
            "Give only one of --run, --cfg, --info, --shell-completion and --hydra-help, "
            "and not --run with --multirun."
        )


def _adopt_folders(flags: Namespace, line: str) -> None:
    """The shell asks for completions without the flags of the line that is being typed."""
    with suppress(ValueError):  # an open quote
        words = shlex.split(line)
        for flag, value in pairwise(words):
            if flag in _FOLDER_FLAGS:
                setattr(flags, "config_path" if flag in _FOLDER_FLAGS[:2] else "config_dir", value)
            elif flag in ("--config-name", "-cn"):
                flags.config_name = value
