"""Telling whether a file still holds what it held when it was loaded.

A large Dataset reads its values only when they are used. By then another run may have taken the
file's place, and its numbers must not appear under the old labels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import BinaryIO, Self
from zlib import crc32

from evosim.errors import TrajectoryError
from evosim.trajectory import checksums, netcdf
from evosim.trajectory.netcdf import Header

PIECE_BYTES = 4_000_000


@dataclass
class Stamp:
    """A file that evosim wrote may gain periods, or be copied back. Any other must not change."""

    path: Path
    state: tuple[int, ...]
    header: Header | None = None
    digest: bytes = b""

    @classmethod
    def of(cls, path: Path, header: Header | None) -> Self:
        path = path.absolute()
        if header is None or not header.is_original:
            return cls(path, _state(path))
        return cls(path, _state(path), header, _digest(path, header, trusting=True))

    def verify(self) -> None:
        try:
            state = _state(self.path)
        except OSError as error:
            raise out_of_date(self.path, f"can no longer be read ({error.strerror})") from None
        if state == self.state:
            return
        if self.header is None or _digest(self.path, self.header, trusting=False) != self.digest:
            raise out_of_date(self.path, "has changed")
        self.state = state


def out_of_date(path: Path, what: str) -> TrajectoryError:
    return TrajectoryError(
        f"{path} {what} since it was loaded. A large Dataset reads its values only when they are "
        "used, so this one has lost them. Open the results again with `evosim.load`."
    )


def _state(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns


def _digest(path: Path, header: Header, trusting: bool) -> bytes:
    """Of the settings, the inputs and the periods that `header` counts.

    If `trusting`, the periods' checksums are taken as stored, so that the periods need no reading.
    """
    digest = blake2b(digest_size=16)
    start, record = header.variables.record_layout
    with path.open("rb") as file:
        for first, last in _lasting_spans(header):
            for piece in _pieces(file, first, last):
                digest.update(piece)
        if trusting and checksums.are_in(header):
            file.seek(checksums.offset(header, 0))
            digest.update(file.read(4 * header.records))
        else:
            file.seek(start)
            for _ in range(header.records):
                digest.update(crc32(file.read(record.itemsize)).to_bytes(4))
    return digest.digest()


def _lasting_spans(header: Header) -> Iterator[tuple[int, int]]:
    """All that comes before the periods, less what a run rewrites as it goes."""
    first = netcdf.RECORD_COUNT_AT + 4
    for offset, width in sorted(header.text_at[name] for name in ("status", "cause")):
        yield first, offset
        first = offset + width
    yield first, header.variables.fixed_end


def _pieces(file: BinaryIO, first: int, last: int) -> Iterator[bytes]:
    file.seek(first)
    for offset in range(first, last, PIECE_BYTES):
        yield file.read(min(PIECE_BYTES, last - offset))
