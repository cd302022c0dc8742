"""A Hydra command line, split into flags and overrides."""

import os
import shlex
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from evosim.cli import records
from evosim.cli.hydra_program import private_api
from evosim.cli.hydra_program.composer import is_for_hydra, is_setting, key_of
from evosim.errors import ScenarioError
from evosim.sweeps.folder import MANIFEST
from evosim.trajectory.layout import FILE_NAME

_FOLDER_FLAGS = ("--config-path", "-cp", "--config-dir", "-cd")
_PATH_FLAGS = (*_FOLDER_FLAGS, "--config-name", "-cn", "--experimental-rerun")
_OTHER_FLAGS_WITH_VALUES = ("--cfg", "-c", "--package", "-p", "--info", "-i")
_SWEEP_FLAGS = (
    "--table",
    "--samples",
    "--sampler",
    "--seed",
    "--replications",
    "--recalibrate",
    "--workers",
    "--scheduler",
)


@dataclass
class Arguments:
    flags: Namespace
    overrides: list[str]
    hydra_overrides: list[str]
    words: list[str]  # all, as typed

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        _refuse_flags_of_sweep(words)
        flags = []
        overrides = []
        for_hydra = []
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
        parsed = private_api.flag_parser().parse_args(flags)
        _refuse_idle(parsed)
        if parsed.shell_completion:
            _adopt_folders(parsed, os.environ.get("COMP_LINE", ""))
        return cls(parsed, overrides, for_hydra, words)

    @property
    def config_name(self) -> str:
        return self.flags.config_name or "config"

    @property
    def folders(self) -> list[Path]:
        given = (self.flags.config_path, self.flags.config_dir)
        folders = [Path(name.removeprefix("file://")).expanduser() for name in given if name]
        if missing := [folder for folder in folders if not folder.is_dir()]:
            raise ScenarioError(f"{missing[0]} is no folder, so it holds no configuration.")
        for folder in folders:
            _refuse_results(folder, self.config_name)
        return folders

    def repeated_choices(self) -> list[str]:
        """A warning for each scenario, solver or top-level key of which Hydra takes the last."""
        keys = [key_of(word) for word in self.overrides if not is_setting(word)]
        twice = dict.fromkeys(key for key in keys if keys.count(key) > 1)
        return [f"{key} has no effect, because a later override erases it: {key}." for key in twice]

    def refuse_idle_folder(self, is_sweep: bool) -> None:
        given = {word.partition("=")[0] for word in self.hydra_overrides}
        used = "hydra.sweep.dir" if is_sweep else "hydra.run.dir"
        unused = "hydra.run.dir" if is_sweep else "hydra.sweep.dir"
        if unused in given and used not in given:
            raise ScenarioError(f"{unused} would be ignored by this command. Write {used}.")


def quoted(text: str) -> str:
    """Text as one Hydra value, whatever spaces, commas or accents it holds."""
    return "'" + text.replace("'", "\\'") + "'"


def _refuse_flags_of_sweep(words: list[str]) -> None:
    if given := [word for word in words if word.partition("=")[0] in _SWEEP_FLAGS]:
        raise ScenarioError(
            f"{given[0]} is a flag of `evosim sweep`, which runs on its own processes or on Dask. "
            f"Run `{as_sweep(words)}`."
        )


def as_sweep(words: Sequence[str]) -> str:
    """The `evosim sweep` command for a command line of Hydra's."""
    kept = []
    for word in words:
        key, _, value = word.partition("=")
        if key in ("hydra.run.dir", "hydra.sweep.dir"):
            kept += ["-o", value]
        elif word not in ("-m", "--multirun") and not is_for_hydra(word):
            kept.append(word)
    return shlex.join(["evosim", "sweep", *kept])


def _refuse_results(folder: Path, name: str) -> None:
    """Hydra would find no configuration among results, and run the default market instead."""
    if (folder / MANIFEST).exists():
        kind = "sweep"
    elif (folder / FILE_NAME).exists():
        kind = "run"
    else:
        return
    own = {path.stem for path in folder.glob("*.yaml")} - {"multirun", "optimization_results"}
    groups = (path for path in folder.glob("*/*.yaml") if path.parent.name != records.FOLDER)
    is_configuration = Path(name).stem in own or any(groups)
    if Path(name).stem == "multirun" or not is_configuration:
        raise ScenarioError(
            f"{folder} holds a stored {kind}, not configuration. To run it again, use "
            f"`{shlex.join(['evosim', 'rerun', str(folder)])}`."
        )


def _refuse_idle(flags: Namespace) -> None:
    if flags.experimental_rerun:
        raise ScenarioError(
            "--experimental-rerun loads a pickle, which evosim does not. "
            "Use `evosim rerun RUN`, or --config-path RUN/.hydra."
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
