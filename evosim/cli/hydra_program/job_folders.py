"""Runs in folders that `hydra.sweep.subdir` names.

Such a name may be another run's number, so the sweep finds its runs through links of its own.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from evosim.cli.hydra_program.composer import Composer
from evosim.errors import ScenarioError
from evosim.sweeps.folder import LINKS, SweepFolder
from evosim.trajectory import files
from evosim.trajectory.layout import FILE_NAME

_REMEDY = "Give each job its own hydra.sweep.subdir."


def foreseen(
    composer: Composer, master: DictConfig, jobs: Sequence[Sequence[str]], first: int
) -> dict[int, Path | None]:
    """Each job's folder; None if only the launcher will know it. Empty if they are numbered."""
    typed = OmegaConf.to_container(master.hydra.sweep)
    assert isinstance(typed, dict)
    if "${" in typed["dir"].replace("${now:", ""):
        for words in jobs:
            if composer.job(master, words).hydra.sweep.dir != master.hydra.sweep.dir:
                raise ScenarioError(
                    "hydra.sweep.dir differs between jobs. Put that part in hydra.sweep.subdir."
                )
    if typed["subdir"] == "${hydra.job.num}":
        return {}
    if "job.id" in typed["subdir"]:
        return dict.fromkeys(range(first, first + len(jobs)))
    root = Path(master.hydra.sweep.dir).absolute()
    owners = dict[Path, int]()
    for index, words in enumerate(jobs, first):
        config = composer.load_sweep_config(master, list(words))
        config.hydra.job.num = index
        place = root / literal(config.hydra.sweep.subdir)
        if (place / FILE_NAME).exists():
            raise ScenarioError(f"{files.already_there(place / FILE_NAME)} {_REMEDY}")
        if owners.setdefault(place, index) != index or place == root:
            raise ScenarioError(f"{place} would hold more than run {index}. {_REMEDY}")
    return {index: place for place, index in owners.items()}


def literal(name: object) -> Path:
    """Hydra resolves a folder's name once more, which would bring a scenario's text to life."""
    if "${" in str(name):
        raise ScenarioError(f"Hydra cannot write to a folder named {name}. Leave out the ${{.")
    return Path(str(name))


def reserve(folder: SweepFolder, places: dict[int, Path | None]) -> None:
    """Link before any job starts, so that `resume` uses the same folders."""
    with files.writing(folder.path):
        for index, place in places.items():
            (folder.path / LINKS).mkdir(exist_ok=True)
            if place:
                place.mkdir(parents=True, exist_ok=True)
                _link(folder.trajectory(index).parent, place)


def occupy(folder: SweepFolder, index: int, place: Path) -> str:
    """Make `place` this run's folder. Return why not, if it cannot be."""
    usual = folder.trajectory(index).parent
    if usual.resolve() != place.resolve():
        if (place / FILE_NAME).exists():
            return f"{files.already_there(place)} {_REMEDY}"
        _link(usual, place)
    return ""


def _link(link: Path, place: Path) -> None:
    link.unlink(missing_ok=True)
    link.symlink_to(os.path.relpath(place.resolve(), link.parent.resolve()), True)
