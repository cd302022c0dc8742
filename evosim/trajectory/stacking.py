"""Runs as one Dataset along `run`, aligned by label: a loaded sweep, or combined results."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from evosim.scenario.time import alignment
from evosim.trajectory import layout, reader, units
from evosim.trajectory.lazy import LazyRuns
from evosim.trajectory.members import DIMS, NOTES, PERIOD_ORDER, REGIONAL, Description, Member
from evosim.trajectory.swept_names import as_typed

NO_REGION = "(no region)"  # the market of a run without regions, beside runs with several
Labels = Mapping[str, np.ndarray]  # by dimension


@dataclass
class Row:
    """A run of the sweep. One that never began has no `member`."""

    member: Member | None
    status: str
    cause: str
    configuration: str


@dataclass
class _Placed:
    """A run, and where its labels lie among the whole sweep's; None if they are those.

    `home` is the region that it is put in, if it has none and other runs have.
    """

    member: Member
    places: dict[str, np.ndarray | None]
    home: str | None
    variables: Mapping[str, Description]

    def at(self, dim: str) -> np.ndarray | slice:
        places = self.places[dim]
        return slice(None) if places is None else places

    def aligned(
        self,
        read: Callable[[str], np.ndarray],
        name: str,
        target: Description,
        shape: Sequence[int],
    ) -> np.ndarray:
        """A variable over the whole sweep's labels. It may be a view of the file."""
        own = self._own(read, name)
        if own is None:
            return np.broadcast_to(_blank(target), shape)
        dims, values = own
        if dims != target.dims:
            order = [dims.index(dim) for dim in target.dims if dim in dims]
            lacking = [axis for axis, dim in enumerate(target.dims) if dim not in dims]
            values = np.expand_dims(values.transpose(order), lacking)
        places = [self.places[dim] for dim in target.dims]
        if all(place is None for place in places):
            return np.broadcast_to(values, shape)
        whole = np.full(shape, _blank(target))
        spans = (np.arange(n) if at is None else at for at, n in zip(places, shape, strict=True))
        whole[np.ix_(*spans)] = values
        return whole

    def _own(
        self, read: Callable[[str], np.ndarray], name: str
    ) -> tuple[tuple[str, ...], np.ndarray] | None:
        if self.home is not None and name == "location":
            return ("firm",), np.array([self.home], object)
        if self.home is not None and name == "sales":
            return self.variables["production"].dims, self._supply(read)
        if name not in self.variables:
            return None
        return self.variables[name].dims, read(name)

    def _supply(self, read: Callable[[str], np.ndarray]) -> np.ndarray:
        """Without regions, only a run with storage records its sales."""
        made = read("production")
        if "sales" not in self.variables:
            return made
        return np.where(np.isnan(read("sales")), made, read("sales"))


def stack(rows: Sequence[Row], settings: Labels, eager: bool = False) -> xr.Dataset:
    """`settings` has each run's label for each swept key. Unless `eager`, a large one is lazy."""
    runs, labels = _align(rows)
    described = _describe(runs)
    agreed = _units(runs, labels)
    tags = _tags(runs, len(rows), labels["firm"].size)
    described = {name: each for name, each in described.items() if name not in tags}
    shapes = {name: [labels[dim].size for dim in each.dims] for name, each in described.items()}
    if eager or 8 * len(rows) * sum(map(prod, shapes.values())) <= reader.EAGER_BYTES:
        arrays: Mapping[str, Any] = _read_now(runs, len(rows), described, shapes)
    else:
        arrays = _read_later(runs, len(rows), described, shapes)

    data = {}
    for name, each in described.items():
        unit = units.single(agreed, units.kind_of(name))
        attrs = {"long_name": each.long_name} | units.cf_attribute(unit)
        data[name] = ("run", *each.dims), arrays[name], attrs
    data |= _notes(rows, runs, with_plans="foresight" in described)

    coords = _dimensions(runs, len(rows), labels)
    for name, (dim, words) in units.coordinates(agreed, described).items():
        coords[name] = dim, np.array(words, object), {"long_name": name}
    for name, texts in tags.items():
        coords[name] = ("run", "firm")[-texts.ndim :], texts, {"long_name": name}
    for key, values in settings.items():
        coords[key] = "run", values, {"long_name": key}

    titles = dict.fromkeys(run.member.attrs.get("title", "") for run in runs.values())
    overall = {"title": ", ".join(titles), "evosim_format": layout.FORMAT_VERSION}
    overall |= units.attributes(agreed, tags)
    overall |= _events(runs, labels["time"])
    overall["swept"] = json.dumps(list(settings))
    return as_typed(xr.Dataset(data, coords, overall))


def _align(rows: Sequence[Row]) -> tuple[dict[int, _Placed], Labels]:
    """The runs that began, by their position, and the union of their labels."""
    members = {index: row.member for index, row in enumerate(rows) if row.member}
    regions = {name for member in members.values() for name in member.labels["region"]}
    home = next(iter(regions)) if len(regions) == 1 else NO_REGION
    runs = {}
    for index, member in members.items():
        is_homeless = bool(regions) and not member.labels["region"].size
        runs[index] = _Placed(member, {}, home if is_homeless else None, member.variables())
    labels = {}
    for dim in DIMS:
        own = [
            np.array([run.home], object) if dim == "region" and run.home else run.member.labels[dim]
            for run in runs.values()
        ]
        if dim == "time":
            labels[dim], places = alignment.align(own, [each.zone for each in members.values()])
        else:
            labels[dim], places = _union(own)
        whole = np.arange(labels[dim].size)
        for run, place in zip(runs.values(), places, strict=True):
            run.places[dim] = None if np.array_equal(place, whole) else place
    return runs, labels


def _union(own: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All the names in the order in which they first appear, and where each run's lie."""
    lists = [names.tolist() for names in own]
    union = list(dict.fromkeys(name for names in lists for name in names))
    at = {name: position for position, name in enumerate(union)}
    return np.array(union, object), [np.array([at[name] for name in names], int) for names in lists]


def _describe(runs: Mapping[int, _Placed]) -> dict[str, Description]:
    """Each variable has every dimension that it has in any run, such as time or region."""
    described: dict[str, Description] = {}
    for run in runs.values():
        for name, own in run.variables.items():
            known = described.setdefault(name, own)
            if not set(own.dims) <= set(known.dims):
                longer = max(known.dims, own.dims, key=lambda dims: len(set(dims) - {"time"}))
                time = ["time"] if "time" in (*known.dims, *own.dims) else []
                described[name] = known._replace(dims=tuple(dict.fromkeys([*time, *longer])))
    return described


def _blank(description: Description) -> np.ndarray:
    return np.array("", object) if description.is_text else np.array(np.nan)


def _read_now(
    runs: Mapping[int, _Placed],
    count: int,
    described: Mapping[str, Description],
    shapes: Mapping[str, Sequence[int]],
) -> dict[str, np.ndarray]:
    arrays = {n: np.full((count, *shapes[n]), _blank(each)) for n, each in described.items()}
    for index, run in runs.items():
        read = run.member.open()
        for name, each in described.items():
            arrays[name][index, ...] = run.aligned(read, name, each, shapes[name])
    return arrays


def _read_later(
    runs: Mapping[int, _Placed],
    count: int,
    described: Mapping[str, Description],
    shapes: Mapping[str, Sequence[int]],
) -> dict[str, LazyRuns]:
    for run in runs.values():
        run.member.prepare_to_wait()
    return {
        name: LazyRuns(
            partial(_read_one, runs, name, each, shapes[name]),
            _blank(each).dtype,
            np.arange(count),
            tuple(map(range, shapes[name])),
        )
        for name, each in described.items()
    }


def _read_one(
    runs: Mapping[int, _Placed], name: str, target: Description, shape: Sequence[int], index: int
) -> np.ndarray:
    if index not in runs:
        return np.broadcast_to(_blank(target), shape)
    return runs[index].aligned(runs[index].member.open(), name, target, shape)


def _notes(rows: Sequence[Row], runs: Mapping[int, _Placed], with_plans: bool) -> dict[str, Any]:
    """The variables that describe each run as a whole. `check` needs plans to follow foresight."""
    texts = {
        "status": [row.status for row in rows],
        "cause": [row.cause for row in rows],
        "configuration": [row.configuration for row in rows],
    }
    if with_plans:
        texts["plan"] = [row.member.attrs.get("plan", "") if row.member else "" for row in rows]
    notes = {n: ("run", np.array(v, object), {"long_name": NOTES[n]}) for n, v in texts.items()}
    if any(run.home for run in runs.values()):
        regional = [index in runs and not runs[index].home for index in range(len(rows))]
        notes[REGIONAL] = "run", np.array(regional), {"long_name": "whether the run has regions"}
    return notes


def _dimensions(runs: Mapping[int, _Placed], count: int, labels: Labels) -> dict[str, Any]:
    coords: dict[str, Any] = {
        dim: (dim, values, {"long_name": dim})
        for dim, values in {"run": np.arange(count), **labels}.items()
        if len(values) or (runs and dim == "time")
    }
    zones = {run.member.zone for run in runs.values()}
    if len(zones) == 1 and None not in zones:
        coords["time"][2]["zone"] = zones.pop()
    places = (run.places["time"] for run in runs.values())
    if any(at is not None and (np.diff(at) < 0).any() for at in places):
        order = np.full((count, labels["time"].size), np.nan)
        for index, run in runs.items():
            order[index, run.at("time")] = np.arange(run.member.labels["time"].size)
        long_name = "position of the period in its own run"
        coords[PERIOD_ORDER] = ("run", "time"), order, {"long_name": long_name}
    return coords


def _units(runs: Mapping[int, _Placed], labels: Labels) -> units.Labels:
    if not any(units.UNITS in run.member.attrs for run in runs.values()):
        return {}
    each = [
        (
            units.labels_in(run.member.attrs),
            {dim: labels[dim][run.at(dim)].tolist() for dim in ("commodity", "cap")},
        )
        for run in runs.values()
    ]
    return units.shared(each)


def _tags(runs: Mapping[int, _Placed], count: int, firms: int) -> dict[str, np.ndarray]:
    """Each along `firm`, or along `run` too if the runs that have a firm tag it differently."""
    names = dict.fromkeys(name for run in runs.values() for name in units.tags_in(run.member.attrs))
    if not names:
        return {}
    described = {name: Description(("firm",), True, name) for name in names}
    tags = _read_now(runs, count, described, dict.fromkeys(names, (firms,)))
    present = np.zeros((count, firms), bool)
    for index, run in runs.items():
        present[index, run.at("firm")] = True
    for name, words in tags.items():
        first = words[present.argmax(axis=0), np.arange(firms)]
        tags[name] = first if (words == first)[present].all() else words
    return tags


def _events(runs: Mapping[int, _Placed], time: np.ndarray) -> dict[str, str]:
    """Those that all the runs have, in the same period. A run that stopped early has no say."""
    shared: set[tuple[str, str]] | None = None
    for run in runs.values():
        if run.member.attrs.get("status") == "complete":
            labels = time[run.at("time")]
            own = {(str(labels[k]), name) for k, name in run.member.events()}
            shared = own if shared is None else shared & own
            if not shared:
                break
    return {"events": json.dumps(sorted(shared), ensure_ascii=False)} if shared else {}
