"""The windows that a run planned, each with the state it began in and what firms then expected.

A trajectory holds parameters as they turned out. What firms expected of later periods is read from
a run of the scenario without the shifts that they could not know of. For noise, a factor of
exp(z), that puts z at its mean of 0.
"""

import json
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import evosim
from tests.judges.stored_inputs import Stored


class Window(NamedTuple):
    given: Stored
    carried_out: int  # its first periods, whose results are stored


def unforeseen(shift: Mapping[str, Any]) -> bool:
    """A shift as a scenario writes it, or as a trajectory stores it."""
    return bool(shift.get("surprise")) or "noise" in shift or shift.get("kind") == "noise"


def windows(ds: xr.Dataset, scenario: Mapping[str, Any] | None = None) -> Iterator[Window]:
    """Firms that look ahead into surprises or noise need the `scenario`, as a mapping."""
    run = Stored(ds)
    labels = ds.time.values.tolist()
    first = 0
    foresight = run.foresight[0]
    replan = run.replan[0]
    if np.isnan(replan):
        replan = np.inf if foresight == np.inf else 1
    news = _news(ds, scenario) if foresight > 1 else {}

    @cache
    def without(*names: str) -> Stored:
        assert scenario is not None
        shifts = {name: each for name, each in scenario["shifts"].items() if name not in names}
        return Stored(evosim.simulate({**scenario, "shifts": shifts}))

    while first < len(labels):
        last = int(min(first + foresight, len(labels)))
        coming = {name: [k for k in when if first < k < last] for name, when in news.items()}
        unknown = [name for name, when in coming.items() if when]
        stop = int(min(first + replan, last, *(coming[name][0] for name in unknown)))
        forecast = without(*unknown) if unknown else None
        yield Window(run.window(first, last, stop - first, forecast), stop - first)
        first = stop


def _news(ds: xr.Dataset, scenario: Mapping[str, Any] | None) -> dict[str, list[int]]:
    """The periods in which each shift takes firms by surprise."""
    if scenario is None:
        if any(map(unforeseen, json.loads(ds.attrs["plan"])["shifts"])):
            raise NotImplementedError("Surprises and noise need the scenario as a mapping.")
        return {}
    labels = ds.time.values.tolist()
    news = {}
    for name, shift in scenario.get("shifts", {}).items():
        if "noise" in shift:
            if set(shift) != {"target", "noise"} or set(shift["noise"]) != {"sigma"}:
                raise NotImplementedError("Noise must last all the run, and have only a sigma.")
            news[name] = list(range(len(labels)))
        elif unforeseen(shift):
            news[name] = [labels.index(shift.get("start", labels[0]))]
    return news
