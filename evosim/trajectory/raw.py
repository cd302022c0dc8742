"""A trajectory file's arrays, without the cost of xarray. For files that evosim wrote itself."""

import mmap
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from evosim.trajectory.netcdf import Header

WHOLE_BYTES = 1_000_000  # a smaller file is read at once, and a larger one mapped


@dataclass
class RawFile:
    """Holds the file open until it is dropped."""

    path: Path
    header: Header

    @cached_property
    def _content(self) -> tuple[bytes | mmap.mmap, np.ndarray]:
        start, record = self.header.variables.record_layout
        with self.path.open("rb") as file:
            size = start + self.header.records * record.itemsize
            size = max(size, self.header.variables.fixed_end)
            data = (
                file.read(size)
                if size <= WHOLE_BYTES
                else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            )
        return data, np.frombuffer(data, record, self.header.records, start)

    @property
    def records(self) -> np.ndarray:
        return self._content[1]

    def stored(self, name: str) -> np.ndarray:
        """A read-only view, in the file's byte order."""
        entry = self.header.variables[name]
        data, records = self._content
        if entry.is_record:
            return records[name]
        return np.ndarray(entry.shape, entry.dtype, data, entry.begin)

    def values(self, name: str) -> np.ndarray:
        """Like `stored`, with arrays of characters read as names."""
        values = self.stored(name)
        if values.dtype.kind != "S":
            return values
        texts = np.ascontiguousarray(values).view(f"S{values.shape[-1]}").ravel().tolist()
        return np.array([text.decode() for text in texts], object).reshape(values.shape[:-1])

    def labels(self, dim: str) -> np.ndarray:
        """A coordinate as names, whole numbers or dates; empty if the file lacks it."""
        if dim not in self.header.variables:
            return np.empty(0, object)
        values = self.values(dim)
        if values.dtype == object:
            return values
        whole = values.astype(np.int64)
        return (
            whole.astype("datetime64[s]") if "units" in self.header.variables[dim].attrs else whole
        )
