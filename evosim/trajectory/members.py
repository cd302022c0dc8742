"""One run among several, whether it lies in a file or in a Dataset, in its own labels."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evosim.market.catalogue import RESULTS
from evosim.scenario.parameters import NAMED_DIMS, PARAMETERS
from evosim.trajectory import layout, units
from evosim.trajectory.datasets import is_lone_name
from evosim.trajectory.events import events
from evosim.trajectory.netcdf import Header
from evosim.trajectory.raw import RawFile
from evosim.trajectory.stamps import Stamp
from evosim.trajectory.stored_run import planned_periods, timeline_of

DIMS = ("time", *NAMED_DIMS, "substitute")
NOTES = {  # a run's attributes that a sweep keeps for each run, with their long names
    "status": "status of the run",
    "cause": "why the run failed",
    "configuration": "scenario and solver after overrides, as JSON",
    "plan": "periods and shifts, as JSON",
}
PERIOD_ORDER = "period_order"  # only where some run's periods are not in the sweep's order
REGIONAL = "has_regions"  # only where some runs have regions and others have none

# For each dimension, a variable that is NaN for just those labels that a run lacks.
_MARKS = {
    "time": "residual",
    "firm": "floor",
    "commodity": "floor",
    "substitute": "demand_substitutes",
    "constraint": "constraint_limit",
    "cap": "shared_limit",
    "region": "sales",
    "link": "link_price",
}
_OPTIONAL = {
    *(name for name, result in RESULTS.items() if result.only_with),
    *(each.variable for each in PARAMETERS.values() if each.optional),
    *(layout.STEERED + each.variable for each in PARAMETERS.values()),
}


class Description(NamedTuple):
    dims: tuple[str, ...]
    is_text: bool
    long_name: str


class Member(ABC):
    """`attrs` are those of a single run, as far as they are known."""

    attrs: Mapping[str, Any]
    zone: str | None
    labels: Mapping[str, np.ndarray]  # for each of `DIMS`, and empty if it has no such dimension

    @abstractmethod
    def variables(self) -> Mapping[str, Description]:
        """Its results, inputs and tags."""

    @abstractmethod
    def open(self) -> Callable[[str], np.ndarray]:
        """A function that gives a variable's values."""

    @abstractmethod
    def events(self) -> list[tuple[int, str]]:
        """What begins in which of its periods."""

    @abstractmethod
    def prepare_to_wait(self) -> None:
        """Its values will be read only later, and must then be the same."""


class FileMember(Member):
    def __init__(self, path: Path, header: Header) -> None:
        self.path = path.absolute()
        self.header = header
        self.attrs = header.attrs
        self.zone = header.variables["time"].attrs.get("zone")
        self.stamp: Stamp | None = None
        raw = RawFile(self.path, header)
        self.labels = {dim: raw.labels(dim) for dim in DIMS}

    def variables(self) -> dict[str, Description]:
        return {name: self.describe(name) for name in self.header.variables if _is_data(name)}

    def describe(self, name: str) -> Description:
        entry = self.header.variables[name]
        is_text = entry.dtype.kind == "S"
        return Description(
            entry.dims[:-1] if is_text else entry.dims, is_text, entry.attrs["long_name"]
        )

    def open(self) -> Callable[[str], np.ndarray]:
        if self.stamp:
            self.stamp.verify()
        return RawFile(self.path, self.header).values

    def events(self) -> list[tuple[int, str]]:
        return events(self.attrs)

    def prepare_to_wait(self) -> None:
        self.stamp = Stamp.of(self.path, self.header)


class DatasetMember(Member):
    """The run at a `position` along a Dataset's dimensions of runs, if it has any.

    It is without the labels and the variables that only other runs have, and in its own order.
    """

    def __init__(self, ds: xr.Dataset, position: Mapping[str, int]) -> None:
        self.ds = ds
        self.position = position
        self.zone = ds.variables["time"].attrs.get("zone") if "time" in ds.variables else None
        notes = {name: str(self.padded(name).values) for name in NOTES if name in ds.variables}
        self.attrs = {**ds.attrs, **notes}
        self.lacks_regions = REGIONAL in ds.variables and not self.padded(REGIONAL).values
        self.kept = {dim: self._own_positions(dim) for dim in DIMS if dim in ds.dims}
        self.labels = dict.fromkeys(DIMS, np.empty(0, object))
        for dim, positions in self.kept.items():
            if not (self.lacks_regions and dim in ("region", "hub")):
                self.labels[dim] = _labels(ds.variables[dim].values)[positions]

    def padded(self, name: str) -> xr.Variable:
        """This run's part of a variable, over all the Dataset's labels."""
        return self.ds.variables[name].isel(self.position, missing_dims="ignore")

    def _own_positions(self, dim: str) -> np.ndarray:
        positions = np.arange(self.ds.sizes[dim])
        if "plan" in self.ds.attrs or _MARKS.get(dim) not in self.ds.variables:
            return positions
        mark = self.padded(_MARKS[dim])
        if dim not in mark.dims:
            return positions
        others = tuple(axis for axis, other in enumerate(mark.dims) if other != dim)
        positions = positions[~np.isnan(mark.values).all(others)]
        if dim == "time" and positions.size > 1 and PERIOD_ORDER in self.ds.variables:
            return positions[np.argsort(self.padded(PERIOD_ORDER).values[positions])]
        return positions

    @cached_property
    def _variables(self) -> dict[str, Description]:
        swept = json.loads(self.attrs.get("swept", "[]"))
        left_out = {*NOTES, *swept, *self.position, "run", PERIOD_ORDER, REGIONAL}
        if self.lacks_regions:
            left_out |= {"location"} if "storage_in" in self.ds.variables else {"location", "sales"}
        found = {}
        for key, variable in self.ds.variables.items():
            name = str(key)
            dims = tuple(str(dim) for dim in variable.dims if dim not in self._dropped)
            if _is_data(name) and name not in left_out and all(map(self._has, dims)):
                is_text = variable.dtype.kind in "OU"
                found[name] = Description(dims, is_text, variable.attrs.get("long_name", name))
        return found

    @property
    def _dropped(self) -> tuple[str, ...]:
        return (*self.position, "region") if self.lacks_regions else tuple(self.position)

    def _has(self, dim: str) -> bool:
        """As in a file, only time may be empty."""
        return dim == "time" or len(self.labels.get(dim, ())) > 0

    def variables(self) -> dict[str, Description]:
        return self._variables

    def open(self) -> Callable[[str], np.ndarray]:
        return self.values

    def values(self, name: str) -> np.ndarray:
        padded = self.padded(name)
        values = padded.values
        for axis, dim in enumerate(padded.dims):
            if not np.array_equal(self.kept[str(dim)], range(values.shape[axis])):
                values = values.take(self.kept[str(dim)], axis)
        if self.lacks_regions and "region" in padded.dims:
            axis = padded.get_axis_num("region")
            # A run without a period leaves no trace of the region that it was put in.
            blank = np.full(np.delete(values.shape, axis), "" if values.dtype == object else np.nan)
            values = values.take(0, axis) if values.shape[axis] else blank
        return values

    def events(self) -> list[tuple[int, str]]:
        at = {str(label): position for position, label in enumerate(self.labels["time"])}
        if "plan" in self.ds.attrs:
            planned = timeline_of(self.ds).coordinate(0, self.attrs["planned_periods"])
            found = [(str(_labels(planned)[k]), name) for k, name in events(self.attrs)]
        else:
            found = json.loads(self.attrs.get("events", "[]"))
        return [(at[label], name) for label, name in found if label in at]

    def prepare_to_wait(self) -> None:
        """A lazy Dataset already guards its files."""

    def dataset(self) -> xr.Dataset:
        """The run much as its own file would give it."""
        variables = {}
        for name, description in self.variables().items():
            values = self.values(name)
            is_absent = (values == "" if description.is_text else np.isnan(values)).all()
            if not (is_absent and name in _OPTIONAL):
                values = values.astype(str) if is_lone_name(values) else values
                variables[name] = description.dims, values
        attrs = dict(self.attrs)
        if attrs.get("plan"):
            attrs["planned_periods"] = planned_periods(attrs["plan"])
        return xr.Dataset(variables, {d: self.labels[d] for d in DIMS if self._has(d)}, attrs)


def members_of(ds: xr.Dataset, dims: list[str]) -> Iterator[DatasetMember]:
    """Each run along these dimensions, with the last one changing fastest."""
    for position in np.ndindex(*(ds.sizes[dim] for dim in dims)):
        yield DatasetMember(ds, dict(zip(dims, position, strict=True)))


def _is_data(name: str) -> bool:
    """What was planned runs along a time of its own, and a sweep does without it."""
    return name not in (*DIMS, *units.COORDINATES) and not name.startswith(layout.PLANNED)


def _labels(values: np.ndarray) -> np.ndarray:
    """In the types that a file's labels have."""
    return values.astype({"M": "datetime64[s]", "i": "int64"}.get(values.dtype.kind, "object"))
