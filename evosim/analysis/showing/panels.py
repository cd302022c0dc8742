"""How a plot splits into panels, and shows several runs in each."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from evosim.analysis.measures import run_dims
from evosim.analysis.showing import drawing
from evosim.analysis.showing.drawing import heading, legend, text

MOST_PANELS = 3
PLURALS = {"region": "regions", "link": "links", "commodity": "commodities", "cap": "caps"}
Chosen = str | Sequence[str] | None


def only(values: xr.DataArray, **chosen: Chosen) -> xr.DataArray:
    """The labels that a user chose along some dimensions; all of them for None."""
    wanted = {dim: np.atleast_1d(names) for dim, names in chosen.items() if names is not None}
    if missing := wanted.keys() - {"commodity", *values.dims}:
        raise ValueError(f"These values do not vary by {min(missing)}.")
    return values.sel({dim: names for dim, names in wanted.items() if dim in values.dims})


def largest_first(values: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Regions in the order of their sales, and links in that of their flows."""
    for dim, name in (("region", "sales"), ("link", "flow")):
        if dim in values.dims and name in ds:
            sizes = ds[name].sum([d for d in ds[name].dims if d != dim])
            values = values.sortby(-sizes.reindex({dim: values[dim]}, fill_value=0))
    return values


def panels(
    figure: FigureBase, values: xr.DataArray, title: str, along: str = "", **chosen: Chosen
) -> Iterator[tuple[Axes, xr.DataArray]]:
    """A panel for each of the first few commodities, regions or links, or for those `chosen`.

    The dimension `along` stays whole in each panel.
    """
    dims = [dim for dim in PLURALS if dim in values.dims and dim != along]
    sizes, values = values.sizes, only(values, **chosen)
    if not dims:
        heading(figure, title)
        yield figure.subplots(), values
        return
    room = MOST_PANELS // math.prod(values.sizes[d] for d in dims if chosen.get(d) is not None)
    for dim in (dim for dim in dims if chosen.get(dim) is None):
        values = values.isel({dim: slice(max(1, room))})
        room //= values.sizes[dim]
    cut = [
        f"{values.sizes[d]} of {sizes[d]} {PLURALS[d]}" for d in dims if values.sizes[d] < sizes[d]
    ]
    heading(figure, title + f" ({', '.join(cut)})" * bool(cut))
    cells = list(np.ndindex(*(values.sizes[dim] for dim in dims)))
    for axes, cell in zip(figure.subplots(1, len(cells), squeeze=False)[0], cells, strict=True):
        part = values.isel(dict(zip(dims, cell, strict=True)))
        axes.set_title("\n".join(text(part[dim].item()) for dim in dims), fontsize=10)
        yield axes, part


def along_runs(values: xr.DataArray) -> xr.DataArray:
    """A grid's keys, as one `run` dimension again."""
    if (dims := run_dims(values)) == ["run"]:
        return values
    return values.drop_vars("run", errors="ignore").stack(run=dims).reset_index("run")


def over_runs(figure: FigureBase, values: xr.DataArray, title: str, **chosen: Chosen) -> None:
    """A line for each run if they are few, and otherwise a fan."""
    values = along_runs(values)
    if values.sizes["run"] > drawing.MOST_NAMED:
        values = values.dropna("run", how="all")
    few = values.sizes["run"] <= drawing.MOST_NAMED
    if few and (
        keys := [key for key in values.coords if values[key].dims == ("run",) and key != "run"]
    ):
        settings = zip(*(values[key].values.tolist() for key in keys), strict=True)
        title += ", by " + ", ".join(text(key, 60).removeprefix("scenario.") for key in keys)
        labels = [
            ", ".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in row)
            for row in settings
        ]
        values = values.assign_coords(run=labels)
    entries = dict[str, Any]()
    for axes, part in panels(figure, values, title, "", **chosen):
        entries |= (
            drawing.lines(axes, part, "run", range(part.sizes["run"]))
            if few
            else drawing.fan(axes, part)
        )
    legend(figure, entries)
