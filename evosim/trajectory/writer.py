"""The store that appends to a NetCDF file as the run goes."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from evosim.errors import TrajectoryError
from evosim.market.model import Equilibrium
from evosim.scenario.configuration import Run
from evosim.scenario.period_markets import Block
from evosim.trajectory import checksums, files, layout, netcdf
from evosim.trajectory.reader import load_file
from evosim.trajectory.store import Store
from evosim.vi.problem import Array

FLUSH_SECONDS = 0.2
SYNC_SHARE = 0.05  # of a run's time, the most that goes into waiting for the disk


class FileStore(Store):
    """Buffers a block's records. Every so often it writes them, syncs, and then counts them."""

    durable = True  # if not, nobody would look for the file after a crash of the machine

    def __init__(self, run: Run, path: Path, file: BinaryIO, header: netcdf.Header) -> None:
        super().__init__(run)
        self.path = path
        self.file = file
        self.header = header
        self.periods = header.records
        self.written = header.records  # of those, the ones in the file
        self.counted = header.records  # and the ones that its header admits to
        self.start, self.record = header.variables.record_layout
        self.summed = checksums.are_in(header)
        self.affordable = time.monotonic()  # when the syncs so far will be within their share
        self.due = self.affordable + FLUSH_SECONDS

    @classmethod
    def create(cls, run: Run, path: Path) -> Self:
        attrs = layout.attributes(run)
        # Padded, so that they can be rewritten in place, even on a full disk.
        attrs |= {"status": "running".ljust(12, "\0"), "cause": "\0" * netcdf.CAUSE_BYTES}
        header = netcdf.Header(attrs)
        fixed = []
        variables = layout.variables(run.scenario)
        describing = {name: each.dims[0] for name, each in variables.items() if each.describes}
        for name, variable in variables.items():
            entry = header.variables[name] = _entry(name, variable)
            own = [other for other, dim in describing.items() if dim in variable.dims]
            if own and name not in (*describing, *variable.dims):
                entry.attrs["coordinates"] = " ".join(own)
            if not entry.is_record:
                fixed.append((entry, variable.data))
        _check_size(header, path)
        room = checksums.room(len(run.scenario.time))
        encoded = netcdf.encode(header, room)

        def pieces() -> Iterator[Any]:
            yield encoded
            for entry, data in fixed:
                stored = _stored(data, entry).ravel().view(np.uint8)
                yield stored
                padding = -stored.size % 4
                if padding:
                    yield bytes(padding)
            yield checksums.MARK.ljust(room, b"\0")

        # A new file has nothing to lose yet, and is synced with its first periods.
        return cls(run, path, files.create(path, pieces(), synced=False), header)

    def _keep_initial(self, production: Array) -> None:
        with files.writing(self.path):
            begin = self.header.variables["initial"].begin
            files.write_at(self.file, begin, production.astype(">f8").tobytes())

    def _columns(self, block: Block) -> Mapping[str, np.ndarray]:
        self._write()  # the last block may have been left before its end
        self.buffer = np.zeros(block.last - block.first, self.record)
        return {name: self.buffer[name] for name in self.record.names or ()}

    def _encoded(self, name: str, values: np.ndarray) -> np.ndarray:
        return values if values.dtype.kind == "f" else _stored(values, self.header.variables[name])

    def append(self, equilibrium: Equilibrium) -> None:
        super().append(equilibrium)
        now = time.monotonic()
        if now > self.affordable and (
            now > self.due or self.periods - self._first == len(self.buffer)
        ):
            self._flush()

    def _write(self) -> None:
        if self.written < self.periods:
            rows = self.buffer[self.written - self._first : self.periods - self._first]
            offset = self.start + self.written * self.record.itemsize
            with files.writing(self.path):
                files.write_at(self.file, offset, rows.view(np.uint8))
                if self.summed:
                    offset = checksums.offset(self.header, self.written)
                    files.write_at(self.file, offset, checksums.of(rows))
            self.written = self.periods

    def _flush(self) -> None:
        try:
            self._write()
        finally:  # on a full disk, earlier blocks may still wait to be counted
            if self.counted < self.written:
                began = time.monotonic()
                with files.writing(self.path):
                    if self.durable:
                        files.sync(self.file)
                    self._count()
                self.affordable += (time.monotonic() - began) / SYNC_SHARE
        self.due = time.monotonic() + FLUSH_SECONDS

    def _count(self) -> None:
        """Only now do readers see the periods."""
        files.write_at(self.file, netcdf.RECORD_COUNT_AT, self.written.to_bytes(4))
        self.counted = self.written

    def take_over(self) -> None:
        """Mark a reopened file as running, and disown any damaged periods at its end."""
        self.mark("running", "")
        with files.writing(self.path):
            self._count()
            files.sync(self.file)

    def move_to(self, path: Path) -> None:
        """Take the place of `path`, with every period so far."""
        self._flush()
        with files.writing(path):
            files.sync(self.file)
            self.path = self.path.replace(path)

    def dataset(self) -> Any:
        if not self.file.closed:
            self._flush()
        return load_file(self.path)

    def mark(self, status: str, cause: str) -> None:
        with files.writing(self.path):
            for name, text in (("cause", cause), ("status", status)):
                offset, width = self.header.text_at[name]
                data = text.encode(errors="replace")[:width].decode(errors="ignore").encode()
                files.write_at(self.file, offset, data.ljust(width, b"\0"))

    def _finish(self, status: str, cause: str) -> None:
        with self.file:
            if status == "complete":
                self._flush()
                self.mark(status, cause)
                return
            # The run is already failing, and its own cause is the one to report.
            with suppress(TrajectoryError):
                self._flush()
            with suppress(TrajectoryError):
                self.mark(status, cause)


def _check_size(header: netcdf.Header, path: Path) -> None:
    sizes = {name: e.padded_size for name, e in header.variables.items() if e.is_record}
    size = sum(sizes.values())
    if size > netcdf.MOST_RECORD_BYTES:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        raise TrajectoryError(
            f"Cannot write {path}: one period would take {size / 2**30:.2f} GiB, and the limit is "
            f"2 GiB. The largest variables are {', '.join(largest)}. Use a smaller market, or let "
            "fewer inputs vary over time."
        )


def _entry(name: str, variable: layout.Variable) -> netcdf.Entry:
    """Classic NetCDF has no strings, dates or 64-bit integers, so each gets a stand-in."""
    dims = variable.dims
    shape = variable.data.shape
    attrs = variable.attrs
    kind = variable.data.dtype.kind
    if kind == "O":
        width = max(len(label.encode()) for label in variable.texts) or 1
        attrs["_Encoding"] = "utf-8"
        return netcdf.Entry((*dims, f"{name}_bytes"), (*shape, width), np.dtype("S1"), attrs)
    if kind == "M":
        attrs |= {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return netcdf.Entry(dims, shape, np.dtype(">i4" if kind == "i" else ">f8"), attrs)


def _stored(values: np.ndarray, entry: netcdf.Entry) -> np.ndarray:
    if values.dtype.kind == "O":
        encoded = np.array([label.encode() for label in values.flat], f"S{entry.shape[-1]}")
        return encoded.view("S1").reshape(*values.shape, entry.shape[-1])
    return (values.astype(np.int64) if values.dtype.kind == "M" else values).astype(entry.dtype)
