"""How a chart splits into panels by market or link, and shows several runs in each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from evosim.analysis import measures, units
from evosim.analysis.batches import by_batch
from evosim.analysis.charts import series, timing
from evosim.analysis.charts.model import Axis, Chart, Panel
from evosim.analysis.influence.outcomes import MONEY
from evosim.analysis.measures import run_dims
from evosim.analysis.runs import varying_keys
from evosim.errors import suggestion

MOST_PANELS = 3
PLACES = ("group", "region", "link", "commodity", "cap")
Chosen = str | Sequence[str] | None


def only(values: xr.DataArray, **chosen: Chosen) -> xr.DataArray:
    """The labels that a user chose along some dimensions; all of them for None."""
    wanted = {dim: np.atleast_1d(names) for dim, names in chosen.items() if names is not None}
    missing = wanted.keys() - {"commodity", *values.dims}
    if missing:
        raise ValueError(f"These values do not vary by {min(missing)}.")
    wanted = {dim: names for dim, names in wanted.items() if dim in values.dims}
    for dim, names in wanted.items():
        for name in set(names) - set(values[dim].values):
            raise KeyError(f"There is no {dim} '{name}'. {suggestion(name, values[dim].values)}")
    return values.sel(wanted)


def spending(ds: xr.Dataset) -> xr.DataArray:
    """What consumers pay in each market, for a unit of time. It compares unlike commodities."""
    return by_batch(lambda part: part.price * measures.consumption(part), ds)


def largest_first(values: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Regions, and commodities if they are many, by what is spent on them; links by their flows."""
    for dim in (dim for dim in ("region", "link", "commodity") if dim in values.dims):
        if values.sizes[dim] > (MOST_PANELS if dim == "commodity" else 1):
            sizes = series.sizes_along(ds.flow if dim == "link" else spending(ds), dim)
            order = -sizes.reindex({dim: values[dim]}, fill_value=0).values
            values = values.isel({dim: np.argsort(order, kind="stable")})
    return values


def split(
    values: xr.DataArray,
    title: str,
    draw: Callable[[xr.DataArray], Panel],
    along: str = "",
    /,
    **chosen: Chosen,
) -> Chart:
    """A panel for each of the first few commodities, regions or links, or for those `chosen`.

    The dimension `along` stays whole in each panel.
    """
    dims = [dim for dim in PLACES if dim in values.dims and dim != along]
    sizes = {dim: values.sizes[dim] for dim in dims}
    values = only(values, **chosen)
    room = MOST_PANELS // math.prod(values.sizes[d] for d in dims if chosen.get(d) is not None)
    for dim in (dim for dim in dims if chosen.get(dim) is None):
        values = values.isel({dim: slice(max(1, room))})
        room //= values.sizes[dim]
    panels = []
    for cell in np.ndindex(*(values.sizes[dim] for dim in dims)):
        part = values.isel(dict(zip(dims, cell, strict=True)))
        place = {dim: str(part[dim].item()) for dim in dims}
        panels.append(replace(draw(part), title=", ".join(place.values()), place=place))
    return Chart(title, panels, sizes)


def scale(ds: xr.Dataset, name: str, part: xr.DataArray) -> Axis:
    """The axis for a variable or a measure, in the unit of the part shown."""
    label = part.coords.get("cap", part.coords.get("commodity"))
    return Axis(unit=units.unit_of(ds, name, None if label is None else label.values))


def rate_scale(ds: xr.Dataset, name: str, part: xr.DataArray) -> Axis:
    """As `scale`, but money that has lost its `time` is for a unit of time."""
    if name in MONEY and "time" not in part.dims:
        return Axis(unit=units.unit(ds, "money_rate"))
    return scale(ds, name, part)


def short(key: str) -> str:
    return key.removeprefix("scenario.")


def settings_of(runs: xr.DataArray | xr.Dataset, keys: Sequence[str]) -> list[str]:
    """A name for each run, from its settings."""
    columns = [series.shown(runs[key].values.tolist()) for key in keys]
    labels = [", ".join(column[k] for column in columns) for k in range(runs.sizes["run"])]
    alike = len(set(labels)) < len(labels)
    return [f"{label} ({k})" if alike else label for k, label in enumerate(labels)]


def with_values(values: xr.DataArray, dim: str) -> xr.DataArray:
    """As `dropna(dim, how="all")`, which would read all the runs at once."""
    within = [d for d in values.dims if d not in (dim, *run_dims(values))]
    known = by_batch(lambda part: part.notnull().any(within), values)
    return values.isel({dim: known.any([d for d in known.dims if d != dim]).values})


def named_runs(ds: xr.Dataset, values: xr.DataArray, title: str) -> tuple[xr.DataArray, str]:
    """Runs labelled by their settings, and a title that says which keys those are."""
    keys = varying_keys(ds)
    if not keys:
        return values, title
    named = values.assign_coords(run=settings_of(values, keys))
    return named, f"{title}, by {', '.join(map(short, keys))}"


def over_runs(
    ds: xr.Dataset, values: xr.DataArray, name: str, title: str, **chosen: Chosen
) -> Chart:
    """A line for each run if they are few, and otherwise a fan."""
    if values.sizes["run"] > series.MOST_NAMED:
        values = with_values(values, "run")
    few = values.sizes["run"] <= series.MOST_NAMED
    if few:
        values, title = named_runs(ds, values, title)
    draw = series.runs if few else series.fan
    return split(
        values, title, lambda part: timing.panel(ds, scale(ds, name, part), draw(part)), **chosen
    )


def over_time(
    ds: xr.Dataset,
    values: xr.DataArray,
    name: str,
    title: str,
    dim: str,
    colours: series.Colours,
    **chosen: Chosen,
) -> Chart:
    """A line for each label of `dim`."""

    def draw(part: xr.DataArray) -> Panel:
        return timing.panel(ds, scale(ds, name, part), series.lines(part, dim, colours))

    return split(values, title, draw, dim, **chosen)
