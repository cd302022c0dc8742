"""Files that appear whole, replace nothing and have one writer."""

import errno
import os
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from evosim.errors import EvosimError, TrajectoryError, listing
from evosim.scenario import notices

_NO_LOCKS = (
    "Files cannot be locked here, so nothing stops two processes from writing the same run, and "
    "one that is going shows as interrupted. Resume a run only once it has stopped."
)
_NO_SYNC = "This disk cannot confirm a write, so a crash of the machine may cost more periods."
_warn_once = cache(notices.say)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failed write."""
    try:
        yield
    except OSError as error:
        raise TrajectoryError(
            f"Cannot write {path}: {error.strerror or error}. What was written is kept. Free some "
            "space or check the folder's permissions, then run again or use `evosim resume`."
        ) from None


def already_there(path: Path) -> TrajectoryError:
    return TrajectoryError(
        f"{path} already exists, and results are never overwritten. Choose another place, delete "
        "it, or finish it with `evosim resume`."
    )


def write_at(file: BinaryIO, offset: int, data: Any) -> None:
    """Write to an unbuffered file, which may take the bytes in several helpings."""
    rest = memoryview(data)
    file.seek(offset)
    while rest:
        rest = rest[file.write(rest) :]


def sync(file: BinaryIO) -> None:
    """Wait until the disk has what was written."""
    try:
        getattr(os, "fdatasync", os.fsync)(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, 524):  # 524: ENOTSUPP
            raise
        _warn_once(_NO_SYNC)


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.draft")


def create(
    path: Path, pieces: Iterable[Any], replace: bool = False, synced: bool = True
) -> BinaryIO:
    """Write `pieces` to a new file, and return it open and locked."""
    if path.exists() and not replace:
        raise already_there(path)
    draft = draft_beside(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("x+b", buffering=0)
        try:
            _lock(file, exclusive=True)
            for piece in pieces:
                write_at(file, file.tell(), piece)
            if synced:  # or a crash could leave the name without the content
                sync(file)
            try:
                os.link(draft, path)  # unlike a rename, fails if another writer came first
            except OSError:
                if path.exists() and not replace:
                    raise already_there(path) from None
                draft.replace(path)  # also for a file system without hard links
        except BaseException:
            file.close()
            raise
        finally:
            draft.unlink(missing_ok=True)
    return file


def create_all(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write these files, or none if one of their names is taken."""
    taken = [name for name in contents if (folder / name).exists()]
    if taken:
        raise EvosimError(f"{folder} already has {listing(taken)}. Choose another folder.")
    for name, content in contents.items():
        create(folder / name, [content]).close()


def reopen(path: Path) -> BinaryIO:
    """Open an existing file as its only writer."""
    with writing(path):
        file = path.open("r+b", buffering=0)
    for _ in range(20):  # a reader holds the lock for an instant, in `has_writer`
        if _lock(file, exclusive=True):
            return file
        time.sleep(0.025)
    file.close()
    raise TrajectoryError(f"Another process is writing {path}. Wait for it, or stop it first.")


def has_writer(path: Path) -> bool:
    with path.open("rb") as file:
        return not _lock(file, exclusive=False)


def _lock(file: BinaryIO, exclusive: bool) -> bool:
    """Try to lock until the file is closed. The system frees the lock of a killed process."""
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):  # cluster disks decline in many ways: ENOSYS, ENOLCK, 524
        _warn_once(_NO_LOCKS)
    return True
