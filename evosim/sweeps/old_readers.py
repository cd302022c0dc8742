"""The lazy readers that earlier releases pickled with a large sweep. Nothing makes them now."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from evosim.trajectory.netcdf import Header
from evosim.trajectory.raw import RawFile
from evosim.trajectory.reader import read_header
from evosim.trajectory.stamps import out_of_date
from evosim.trajectory.xarray_internals import read_basic


class _Member:
    """One run's file, and where its labels lie among the whole sweep's; None if they are those."""

    path: Path
    header: Header
    places: dict[str, np.ndarray | None]

    def place(self, name: str, dims: tuple[str, ...], target: np.ndarray) -> None:
        if name not in self.header.variables:
            return
        now = read_header(self.path, quiet=True)
        same = all(now.attrs[key] == self.header.attrs[key] for key in ("configuration", "plan"))
        if not same or now.records < self.header.records:
            raise out_of_date(self.path, "has changed")
        places = zip((self.places[dim] for dim in dims), target.shape, strict=True)
        spans = [np.arange(size) if at is None else at for at, size in places]
        target[np.ix_(*spans)] = RawFile(self.path, self.header).values(name)


class _LazyRuns(xr.backends.BackendArray):
    """One variable of all runs, read run by run when it is indexed."""

    members: Mapping[int, _Member]
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    absent: np.ndarray

    def __getitem__(self, key: Any) -> np.ndarray:
        return read_basic(key, self.shape, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        values = np.full(np.broadcast_to(0, self.shape)[key].shape, self.absent)
        for slot, index in np.ndenumerate(np.arange(self.shape[0])[key[0]]):
            if member := self.members.get(int(index)):
                whole = np.full(self.shape[1:], self.absent)
                member.place(self.name, self.dims, whole)
                values[(*slot, ...)] = whole[(*key[1:], ...)]
        return values
