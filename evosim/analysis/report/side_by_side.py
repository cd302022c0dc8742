"""Several runs as one Dataset along `run`, for the charts of a comparison."""

import itertools
import json
from collections.abc import Mapping

import xarray as xr

from evosim.analysis import measures, stocks, units
from evosim.analysis.charts import timing
from evosim.analysis.periods import on_common_periods, spelt_like
from evosim.analysis.runs import dims_of
from evosim.errors import TrajectoryError, listing
from evosim.trajectory.units import UNITS

SHOWN = (
    *("production", "price", "profit", "sales", "flow", "link_price", "shared_price"),
    *("demand_price", "demand_elasticity", "demand_quantity"),
)


def require_comparable(results: Mapping[str, xr.Dataset]) -> None:
    runs = list(results.values())
    alone = "Report on each alone."
    for path in (path for path, ds in results.items() if dims_of(ds)):
        raise TrajectoryError(f"{path} is a sweep. Report on it alone, or name runs inside it.")
    for ds in runs:
        if ds.time.dtype.kind != runs[0].time.dtype.kind and not spelt_like(ds, runs[0]).time.size:
            raise TrajectoryError(f"These runs label their periods in different ways. {alone}")
    if len({"region" in ds.dims for ds in runs}) > 1:
        raise TrajectoryError(f"Only some of these runs have regions. {alone}")
    for name, kind in itertools.product(runs[0].commodity.values, ("quantity", "price", "money")):
        found = sorted({units.unit(ds, kind, name) for ds in runs} - {""})
        if len(found) > 1:
            raise TrajectoryError(f"These runs are in different units: {listing(found)}. {alone}")


def side_by_side(runs: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """With the events of them all."""
    aligned = on_common_periods([ds.reset_coords(drop=True) for ds in runs.values()])
    parts = []
    events = []
    for own, ds in zip(runs.values(), aligned, strict=True):
        shown = [name for name in SHOWN if name in ds and (name != "sales" or "region" in ds.dims)]
        lengths = measures.duration(ds).broadcast_like(ds.residual)
        parts.append(ds[shown].assign({**stocks.results(ds), "duration": lengths}))
        labels = ds.time.values[ds.residual.notnull().values]
        events += [(str(labels[k]), name) for k, name in timing.dated_events(own)]
    variables = {}
    for name in dict.fromkeys(name for ds in parts for name in ds):
        blank = next(ds[name] for ds in parts if name in ds) * float("nan")
        variables[name] = xr.concat([ds.get(name, blank) for ds in parts], "run", join="outer")
    attrs = next(({UNITS: ds.attrs[UNITS]} for ds in aligned if UNITS in ds.attrs), {})
    attrs["events"] = json.dumps(list(dict.fromkeys(events)))
    return xr.Dataset(variables, {"run": list(runs)}, attrs)
