"""A run's record: `.hydra/config.yaml`, with a copy of each table that it names."""

import os
import re
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from evosim.cli.interpolations import each_text, escaped
from evosim.market.options import SolverOptions
from evosim.scenario.configuration import Configuration
from evosim.scenario.source import read_file
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import with_table_paths
from evosim.trajectory import files

FOLDER = ".hydra"
FILE = "config.yaml"
COPIES = "tables"  # beside the file
SHARED_COPIES = ".tables"  # in a sweep's folder, for the records of all its runs


def anchored(tree: Any, folder: Path) -> Any:
    """With the tables' paths absolute, so that they hold in a file elsewhere."""
    return with_table_paths(tree, lambda path: _absolute(path, folder))


def _absolute(path: str, folder: Path) -> str:
    is_interpolated = type(path) is not str
    return path if is_interpolated else str(folder / Path(path).expanduser())


def in_full(configuration: Configuration) -> dict[str, Any]:
    source = configuration.source
    return {"scenario": anchored(source.content, source.folder), "solver": _solver(configuration)}


def _solver(configuration: Configuration) -> dict[str, Any]:
    return asdict(SolverOptions()) | dict(configuration.solver)


def write(folder: Path, configuration: Configuration, tables: Tables) -> None:
    """Record a single run, whose tables keep the paths that they were read from."""
    for path, content in tables.contents.items():
        absolute = _absolute(path, configuration.source.folder)
        _keep(folder / COPIES / _copy_name(absolute), content)
    _dump(folder, in_full(configuration))


def write_in_sweep(folder: Path, configuration: Configuration, tables: Tables, sweep: Path) -> None:
    """Record one run of a sweep. It points to the sweep's copies of the tables."""

    def shared(path: str) -> str:
        if path not in tables.contents:
            return path
        content = tables.contents[path]
        copy = sweep / SHARED_COPIES / f"{zlib.crc32(content):08x}-{Path(path).name}"
        if not copy.exists():
            _keep(copy, content)
        return os.path.relpath(copy.resolve(), folder.resolve())

    scenario = with_table_paths(configuration.source.content, shared)
    _dump(folder, {"scenario": scenario, "solver": _solver(configuration)})


def scenario_in(folder: Path) -> Mapping[str, Any]:
    """The recorded scenario, reading from the copies of its tables."""
    source, _ = read_file(folder / FILE)
    content = each_text(source.content.get("scenario") or {}, _unescaped)
    return anchored(with_copies(content, source.folder, always=True), source.folder)


def with_copies(tree: Any, folder: Path, always: bool = False) -> Any:
    """A record's tables, from their copies in `folder` if the files themselves are gone."""

    def found(path: str) -> str:
        copy = folder.absolute() / COPIES / _copy_name(path)
        is_wanted = always or not Path(path).exists()
        return str(copy) if is_wanted and copy.is_file() else path

    return with_table_paths(tree, found) if (folder / COPIES).is_dir() else tree


def _copy_name(path: str) -> str:
    return f"{zlib.crc32(os.fsencode(path)):08x}-{Path(path).name[-100:]}"


def _keep(path: Path, content: bytes) -> None:
    files.create(path, [content], replace=True).close()


def _unescaped(text: str) -> str:
    return re.sub(r"(\\*)\1\\\$\{", r"\1${", text)


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Writes None as ~, since `null` in a list is a name."""


_Dumper.add_representer(type(None), lambda d, _: d.represent_scalar("tag:yaml.org,2002:null", "~"))


def _dump(folder: Path, tree: Mapping[str, Any]) -> None:
    """Hydra has written this file already, but without the large values."""
    text = yaml.dump(
        each_text(tree, escaped),
        Dumper=_Dumper,
        allow_unicode=True,
        sort_keys=False,
        default_flow_style=None,
    )
    with files.writing(folder / FILE):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / FILE).write_text(text, "utf-8")
