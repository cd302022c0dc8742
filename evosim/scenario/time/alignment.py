"""The periods of several results, matched by what they mean."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.reading.scalars import folded
from evosim.scenario.time.dates import MONTHS
from evosim.scenario.time.listed import listed_timeline
from evosim.scenario.time.timeline import Timeline


def stored_timeline(labels: np.ndarray, zone: str | None = None) -> Timeline:
    """The timeline of a result's `time` coordinate, whose dates are in UTC if it has a zone."""
    if labels.dtype.kind == "M":
        texts = np.datetime_as_string(labels, "s", timezone="UTC" if zone else "naive")
        return listed_timeline(texts.tolist(), zone=zone)
    with suppress(ScenarioError):
        time = listed_timeline(labels.tolist())
        if time.unit != "date":
            return time
    return Timeline("time", tuple(map(str, labels)))


def align(
    coordinates: Sequence[np.ndarray], zones: Sequence[str | None]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """All the periods in calendar order, each as first spelt, and where each result's lie."""
    filled = [labels for labels in coordinates if labels.size] or [np.empty(0, object)]
    kinds = {labels.dtype.kind for labels in filled}
    if all(np.array_equal(labels, filled[0]) for labels in filled[1:]):
        return filled[0], [np.arange(labels.size) for labels in coordinates]
    if kinds in ({"i"}, {"M"}):
        union = np.unique(np.concatenate(filled))
        return union, [np.searchsorted(union, own.astype(union.dtype)) for own in coordinates]
    distinct = {(tuple(own), zone): own for own, zone in zip(coordinates, zones, strict=True)}
    meanings = {key: _meanings(own, key[1]) if own.size else [] for key, own in distinct.items()}
    spelt: dict[Hashable, str] = {}
    for key, own in distinct.items():
        spelt = dict(zip(meanings[key], own.astype(str).tolist(), strict=True)) | spelt
    order = _merged(list(meanings.values()))
    at = {meaning: position for position, meaning in enumerate(order)}
    places = [
        np.array([at[meaning] for meaning in meanings[tuple(own), zone]], int)
        for own, zone in zip(coordinates, zones, strict=True)
    ]
    if np.array_equal(places[0], np.arange(len(order))):
        return coordinates[0], places
    return np.array([spelt[meaning] for meaning in order], object), places


def _meanings(labels: np.ndarray, zone: str | None) -> list[Hashable]:
    """A period's start and end on the wall clock; failing that its month, or its name."""
    time = stored_timeline(labels, zone)
    if time.near is not None:
        starts = time.wall(time.bounds[0]).tolist()
        ends = time.wall(time.bounds[1]).tolist()
        meanings: list[Hashable] = list(zip(starts, ends, strict=True))
    else:
        meanings = [MONTHS.get(name.rstrip("."), name) for name in map(folded, labels)]
    return meanings if len(set(meanings)) == len(labels) else list(map(str, labels))


def _merged(orders: list[list]) -> list[Hashable]:
    """One order that keeps each of these: the calendar's, where they all follow it."""
    kinds = {type(meaning) for order in orders for meaning in order}
    if kinds in ({tuple}, {int}) and all(order == sorted(order) for order in orders):
        return sorted({meaning for order in orders for meaning in order})
    merged: list[Hashable] = []
    for order in orders:
        # Each new period goes just before the known one that follows it, or else last.
        known = set(merged)
        waiting = list[Hashable]()
        before = dict[Hashable, list]()
        for meaning in order:
            if meaning in known:
                before[meaning] = waiting
                waiting = []
            else:
                waiting.append(meaning)
        merged = [each for old in merged for each in (*before.get(old, ()), old)] + waiting
    return merged
