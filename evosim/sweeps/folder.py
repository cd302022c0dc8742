"""A sweep on disk: `sweep.json`, and a numbered folder for each run."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from evosim.errors import EvosimError, TrajectoryError
from evosim.scenario import notices
from evosim.simulation.loop import evolve
from evosim.sweeps.study import FORMAT_VERSION, Study, parse
from evosim.trajectory import files, restore
from evosim.trajectory.layout import FILE_NAME
from evosim.trajectory.netcdf import Header
from evosim.trajectory.reader import check_version, read_header
from evosim.trajectory.writer import FileStore

MANIFEST = "sweep.json"
BRANCH = "branch.txt"  # marks a sweep whose runs cannot be started from its study
LINKS = ".runs"  # has the numbers instead, as links, if the user named the runs' folders
FAILURE = "failure.txt"  # for a cause that the trajectory could not record
WARNINGS = "warnings.json"  # what a worker had to say of a run's input


class Outcome(NamedTuple):
    status: str
    cause: str = ""
    header: Header | None = None


def carry_out(study: Study, index: int, path: Path, durable: bool = True) -> str:
    """Start or continue one run at `path`. Return the cause if it fails, and otherwise ''."""
    try:
        if path.exists():
            evolve(restore.reopen(path))
        elif (path.parents[1] / BRANCH).exists():
            return "its file is gone, and a branch cannot start afresh. Branch the source again."
        else:
            with notices.gathered() as warnings:
                store = FileStore.create(study.resolve(index), path)
            store.durable = durable
            keep_warnings(path, warnings)
            evolve(store)
    except Exception as error:  # whatever it is, it must cost this run only
        logging.getLogger("evosim").debug("Run %d failed", index, exc_info=True)
        return str(error) if isinstance(error, EvosimError) else repr(error)
    return ""


def keep_warnings(trajectory: Path, warnings: list[str]) -> None:
    if warnings:
        with suppress(OSError):  # on a full disk the run fails, and says so
            trajectory.with_name(WARNINGS).write_text(json.dumps(warnings))


def kept_warnings(trajectory: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return list(json.loads(trajectory.with_name(WARNINGS).read_text()))
    return []


@dataclass
class SweepFolder:
    path: Path
    durable: bool = True  # or temporary, so that its runs need not wait for the disk

    @contextmanager
    def created(self, study: Study) -> Iterator[None]:
        """Write the manifest, and be the sweep's only writer for a while."""
        self.refuse_taken()
        with files.create(self.path / MANIFEST, [study.document]):
            yield

    @contextmanager
    def created_as_branch(self, source: "SweepFolder") -> Iterator[None]:
        """Likewise, once its runs' files are there. The study only labels them."""
        files.create(self.path / BRANCH, [b"This sweep's runs are branches.\n"]).close()
        with files.create(self.path / MANIFEST, [source.document]):
            yield

    def refuse_taken(self) -> None:
        for pattern in (MANIFEST, FILE_NAME, f"[0-9]*/{FILE_NAME}"):
            if taken := next(self.path.glob(pattern), None):
                raise files.already_there(taken)

    @cached_property
    def document(self) -> bytes:
        return (self.path / MANIFEST).read_bytes()

    @cached_property
    def study(self) -> Study:
        try:
            parts = parse(self.document)
            check_version(parts, self.path / MANIFEST, FORMAT_VERSION)
            return Study.from_parts(parts)
        except (OSError, ValueError, LookupError, AttributeError) as error:
            raise TrajectoryError(
                f"{self.path / MANIFEST} is not a readable sweep: {error}"
            ) from None

    def trajectory(self, index: int) -> Path:
        links = self.path / LINKS
        return (links if links.is_dir() else self.path) / str(index) / FILE_NAME

    def outcome(self, index: int) -> Outcome:
        path = self.trajectory(index)
        header = None
        if path.exists():
            try:
                header = read_header(path)
            except TrajectoryError as error:
                return Outcome("unreadable", str(error))
        status = header.attrs["status"] if header else "pending"
        if status in ("pending", "interrupted") and (note := path.with_name(FAILURE)).exists():
            return Outcome("failed", note.read_text("utf-8", "replace"), header)
        return Outcome(status, header.attrs["cause"] if header else "", header)

    def unfinished(self) -> dict[int, Outcome]:
        outcomes = map(self.outcome, range(len(self.study.rows)))
        return {k: outcome for k, outcome in enumerate(outcomes) if outcome.status != "complete"}

    def record(self, index: int, cause: str) -> None:
        """Note how the latest attempt at a run ended; '' means well."""
        note = self.trajectory(index).with_name(FAILURE)
        with suppress(OSError):  # on a full disk the run stays pending, which is also true
            if cause:
                note.parent.mkdir(exist_ok=True)
                note.write_text(cause, "utf-8", "replace")
            else:
                note.unlink(missing_ok=True)
