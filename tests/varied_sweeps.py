"""Seeded sweeps whose runs differ in firms, markets, periods, owners and failures."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evosim
from evosim.sweeps import processes
from evosim.sweeps.folder import carry_out

RAIL = {"rail": {"from": "inland", "to": "coast", "capacity": 12, "cost": 1}}
COLLAPSE = {"target": "shared.co2.limit", "times": 0}  # firms cannot cut output so fast
PEAK_AND_OFF = {"intercept": pd.Series({"peak": 130, "off": 70}), "slope": 1}


def run_in_process(folder, indices, workers):
    """Carry out a sweep's runs here, from its stored study: starting a worker takes seconds."""
    for index in indices:
        yield index, carry_out(folder.study, index, folder.trajectory(index), durable=False)


def sweep_in_process(*arguments, **options):
    """For a fixture that outlives a test, and so cannot use `in_process`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "run", run_in_process)
        return evosim.sweep(*arguments, workers=1, **options)


def random_settings(random, regional):
    """A value for every key that such a sweep varies."""

    def some(labels, least):
        return random.permutation(labels)[: random.integers(least, len(labels) + 1)].tolist()

    firms = ["A", *some(["B", "C", "D"], 1)]
    periods = some([2025, 2026, 2027, 2028], 3)
    settings = {
        "time": sorted(periods),
        "firms": some(firms, len(firms)),
        "commodities": some(["x", "y"], 2) if random.random() < 0.6 else ["x"],
        "cost.per_unit": float(random.uniform(5, 20)),
        "duration": [None, 2][random.integers(2)],
        "owner": [None, {"A": "1.10", firms[1]: "1.1"}, {"A": "H", firms[1]: "H"}][
            random.integers(3)
        ],
        "tags": [None, {"fuel": {"A": "coal"}}, {"fuel": "gas"}][random.integers(3)],
        "tax": [None, {"per_unit": 3}][random.integers(2)],
    }
    if regional:
        linked = random.random() < 0.6
        settings["regions"] = some(["inland", "coast"], 2) if linked else ["inland"]
        settings["location"] = "inland"
        settings["links"] = RAIL if linked else None
        settings["tariff"] = [None, 2][random.integers(2)]
    return settings


def swept(folder, rows, **scenario):
    """The sweep of these rows of settings, and each run's folder."""
    market = {"name": "t", "firms": ["A", "B"], "demand": {"intercept": 100, "slope": 1}}
    market |= {"cost": {"per_unit": 10}} | scenario
    table = [{f"scenario.{key}": value for key, value in row.items()} for row in rows]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ds = evosim.sweep(market, table=table, output=folder, workers=1)
    files = sorted(Path(folder).rglob("trajectory.nc"), key=lambda path: int(path.parent.name))
    assert len(files) == len(rows), ds.cause.values
    return ds, [path.parent for path in files]


def varied(folder, seed, regional, count=4):
    """The last run fails in its last period."""
    random = np.random.default_rng(seed)
    rows = [random_settings(random, regional) | {"shifts": None} for _ in range(count)]
    rows[-1] |= {"max_decrease": 1, "shared": {"co2": {"use": 1, "limit": 500}}}
    rows[-1]["shifts"] = {"end": COLLAPSE | {"start": rows[-1]["time"][-1]}}
    ds, paths = swept(folder, [{"shared": None, "max_decrease": None} | row for row in rows])
    assert list(ds.status.values) == [*["complete"] * (count - 1), "failed"], ds.cause.values
    return ds, paths
