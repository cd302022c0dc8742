"""The IAMC layout, as pyam reads it: a row for each series, and a column for each period."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, units
from evosim.analysis.batches import batches
from evosim.analysis.exporting.tables import ROWS_AT_ONCE, Table, along_runs, groupings, swept
from evosim.analysis.runs import flattened
from evosim.analysis.selection import has_grouping
from evosim.errors import EvosimError, counted, listing
from evosim.progress import progress_bar
from evosim.scenario import notices
from evosim.scenario.time.alignment import stored_timeline
from evosim.trajectory.members import REGIONAL
from evosim.version import __version__

INDEX = ["Model", "Scenario", "Region", "Variable", "Unit"]
WORLD = "World"


def iamc_tables(ds: xr.Dataset) -> list[Table]:
    """The sheets `data` and `meta`, which has each run's settings and status."""
    if not ds.sizes.get("time"):
        raise EvosimError("No period was solved, so there is nothing to export.")
    headers = _headers(ds.time)
    ds = flattened(along_runs(ds))  # series are added up by run, so no two may share a number
    if "run" not in ds.dims:
        ds = ds.expand_dims(run=1)
    if "status" not in ds.variables:
        ds = ds.assign(status=("run", [ds.attrs["status"]] * ds.sizes["run"]))
    meta = _meta(ds)
    series: list[pd.DataFrame] = []
    with progress_bar("runs", ds.sizes["run"]) as show:
        done = 0
        for part in batches(ds, ROWS_AT_ONCE):
            series += _series(part)
            done += part.sizes["run"]
            show(done)
    data = pd.concat(series)
    data = data.reindex(columns=range(len(headers))).set_axis(headers, axis=1).reset_index()
    data = meta[INDEX[:2]].merge(data, left_index=True, right_on="run")
    data = data.sort_values(["run", "Region", "Variable"], kind="stable")[[*INDEX, *headers]]
    twice = data.Variable[data.duplicated(INDEX[:4])].tolist()
    if twice:
        raise EvosimError(f"Two series would both be named {twice[0]}. Rename one, without `|`.")
    _tell(ds, data, meta)
    sheet = Table("data", iter([data]), len(data), {}, dict.fromkeys(data, ""))
    return [sheet, Table.of("meta", meta[meta.Scenario.isin(data.Scenario)])]


def _headers(time: xr.DataArray) -> list[Any]:
    """Years, or else the instant at which each period starts."""
    zone = time.attrs.get("zone")
    timeline = stored_timeline(time.values, zone)
    headers: list[Any]
    if time.dtype.kind == "i" or timeline.unit == "year":
        headers = (time.values if time.dtype.kind == "i" else timeline.stamps.astype(int)).tolist()
        if min(headers) < 1000 or max(headers) > 9999:
            notices.say(
                f"The periods are numbered {headers[0]} to {headers[-1]}, and readers of the IAMC "
                "layout will take those numbers for years."
            )
        elif max(timeline.lengths, default=1) > 1:
            notices.say("Each period of several years stands under its first year.")
    elif timeline.unit:
        starts = np.asarray(timeline.seconds(timeline.stamps), "int64").astype("datetime64[s]")
        offset = "+00:00" if zone and timeline.unit == "date" else ""
        headers = [text.replace("T", " ") + offset for text in np.datetime_as_string(starts)]
    else:
        headers = []
    if len(set(headers)) < time.size:
        raise EvosimError(
            f"The IAMC layout needs years or dates, and the periods {listing(time.values, 4)} lie "
            "on no one calendar. Label them so, or export another format."
        )
    return headers


def _meta(ds: xr.Dataset) -> pd.DataFrame:
    keys = swept(ds)
    runs = ds.run.values
    meta = pd.DataFrame({name: ds[name].values for name in (*keys, "status")}, runs)
    settings = {key.removeprefix("scenario."): _spelt(ds[key].values) for key in keys}

    def scenario(position: int) -> str:
        listed = ", ".join(f"{key}={texts[position]}" for key, texts in settings.items())
        number = str(runs[position]).zfill(len(str(runs.max())))
        return f"{ds.attrs['title']} {number} ({listed})" if keys else ds.attrs["title"]

    names = {"Model": f"evosim {__version__}", "Scenario": list(map(scenario, range(len(runs))))}
    return pd.concat([pd.DataFrame(names, runs), meta], axis=1)


def _spelt(values: np.ndarray) -> list[str]:
    """A key's values, with six digits or as many more as it takes to tell them apart."""
    if values.dtype.kind != "f":
        return list(map(str, values))
    distinct = np.unique(values)
    digits = 6
    while digits < 17 and len({f"{value:.{digits}g}" for value in distinct}) < len(distinct):
        digits += 1
    return [f"{value:.{digits}g}" for value in values]


def _series(ds: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Rows by run, region, variable and unit, with a column for each period's position."""
    consumption = measures.consumption(ds)
    price = ds.price
    profit = ds.profit / measures.duration(ds)
    world = xr.DataArray(WORLD)
    regional = "region" in ds.dims
    plants, markets = ([ds.location], [ds.region]) if regional else ([], [])
    totals = [] if WORLD in _places(ds) else [world]
    has_regions = ds[REGIONAL].astype(bool) if REGIONAL in ds else xr.DataArray(True)

    def rows(
        name: str, values: xr.DataArray, unit: str, place: xr.DataArray, *levels: xr.DataArray
    ) -> pd.DataFrame:
        """The sums of `values` by place and levels. `unit` is a variable's name, or a kind."""
        if totals and place is not world:  # a run without regions has only the world
            values = values.where(has_regions)
        labels = {f"level{k}": level.variable for k, level in enumerate(levels)}
        columns = {"value": values.variable, "Region": place.variable, **labels}
        long = xr.Dataset(columns, {"run": ds.run.values}).to_dataframe().dropna(subset="value")
        wide = long.groupby(["run", "Region", *labels, "time"]).value.sum().unstack("time")
        index = wide.index.to_frame(index=False).assign(Variable=name)
        for level in labels:
            index["Variable"] += "|" + index[level].astype(str).str.replace("|", "/")
        if unit == "money_rate":
            index["Unit"] = units.unit(ds, unit)
        else:
            known = {label: units.unit_of(ds, unit, label) for label in index.level0.unique()}
            index["Unit"] = index.level0.map(known)
        return wide.set_axis(pd.MultiIndex.from_frame(index[["run", *INDEX[2:]]]))

    for place in (*plants, *totals):
        yield rows("Production", ds.production, "production", place, ds.commodity)
        yield rows("Production", ds.production, "production", place, ds.commodity, ds.firm)
        for name, group in groupings(ds).items():
            grouped = ds.production.where(has_grouping(ds, name))
            group = group.where(group.notnull() & (group != ""), "Other")
            head = f"Production by {name.replace('|', '/')}"
            yield rows(head, grouped, "production", place, ds.commodity, group)
        yield rows("Profit", profit, "money_rate", place)
        yield rows("Profit", profit, "money_rate", place, ds.firm)
    for place in (*markets, *totals):
        yield rows("Consumption", consumption, "consumption", place, ds.commodity)
        mean = measures.across_regions(ds, price) if place is world else price
        yield rows("Price", mean, "price", place, ds.commodity)
    if regional:
        yield rows("Net Exports", ds.evosim.net_trade(), "net_trade", ds.region, ds.commodity)
    if "shared_price" in ds:
        yield rows("Cap Price", ds.shared_price, "shared_price", world, ds.cap)
        yield rows("Cap Use", ds.shared_usage, "shared_usage", world, ds.cap)


def _places(ds: xr.Dataset) -> list[str]:
    return [place for dim in ("region", "hub") if dim in ds.coords for place in ds[dim].values]


def _tell(ds: xr.Dataset, data: pd.DataFrame, meta: pd.DataFrame) -> None:
    """Say what the layout could not hold as it was."""
    named = [ds[dim] for dim in ("commodity", "firm", "cap") if dim in ds.coords]
    names = (name for each in (*named, *groupings(ds).values()) for name in each.values.ravel())
    piped = [name for name in dict.fromkeys(map(str, names)) if "|" in name]
    if piped:
        notices.say(f"`|` parts a variable's levels, so it became `/` in {listing(piped)}.")
    bare = sorted({name.split("|")[0] for name in data.Variable[data.Unit == ""]})
    if bare:
        notices.say(f"Unit is empty for {listing(bare)}. The scenario's `units` would fill it.")
    if WORLD in _places(ds) and len(_places(ds)) > 1:
        notices.say(f"A place is named {WORLD}, so there are no totals over all places.")
    short = int((meta.status != "complete").sum())
    if short:
        notices.say(f"{counted(short, 'run')} did not finish. Only solved periods are exported.")
