"""Tidy tables: one for each kind of thing observed, with a row for each observation."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, periods, runs, selection, units
from evosim.analysis.batches import batches
from evosim.errors import listing, suggestion
from evosim.market.catalogue import INPUTS, RESULTS
from evosim.scenario.parameters import without_regions
from evosim.trajectory.layout import PLANNED
from evosim.trajectory.members import NOTES, PERIOD_ORDER, REGIONAL

Dims = tuple[str, ...]

_NAMED_TABLES: dict[str, Dims] = {
    "runs": (),
    "outputs": ("firm", "commodity"),
    "commodities": ("commodity",),
    "firms": ("firm",),
    "constraints": ("firm", "constraint"),
    "constraint_use": ("firm", "constraint", "commodity"),
    "caps": ("cap",),
    "cap_use": ("cap", "firm", "commodity"),
    "markets": ("region", "commodity"),
    "sales": ("firm", "region", "commodity"),
    "conduct": ("firm", "region"),
    "links": ("link",),
    "flows": ("link", "commodity"),
    "shipments": ("firm", "link", "commodity"),
    "substitutes": ("commodity", "substitute"),
    "periods": (),
}


def _other_tables() -> dict[str, Dims]:
    """One such as `by_firm_cap` for each declared variable that none of those can hold."""
    covered = {frozenset(dims) for dims in _NAMED_TABLES.values()}
    found = {}
    declared = [each.dims for each in INPUTS.values()] + [each.dims for each in RESULTS.values()]
    for with_regions in declared:
        for dims in (with_regions, without_regions(with_regions)):
            if frozenset(dims) not in covered:
                covered.add(frozenset(dims))
                found["_".join(("by", *dims))] = dims
    return found


TABLES = _NAMED_TABLES | _other_tables() | {"units": ()}
OF_RUNS = ("status", "cause")
UNLISTED = ("initial", *NOTES, REGIONAL)
ROWS_AT_ONCE = 500_000

Unit = str | dict[str, str]  # one for the column, or one for each commodity or cap


@dataclass(frozen=True)
class Table:
    """Its rows come in `pieces`, once, so that a large sweep need not fit in memory."""

    name: str
    pieces: Iterator[pd.DataFrame]
    most_rows: int
    units: Mapping[str, Unit]
    meanings: Mapping[str, str]
    piece_count: int = 1

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame) -> "Table":
        return cls(name, iter([frame]), len(frame), {}, {})


def table(ds: xr.Dataset, name: str, skip_empty_shipments: bool = False) -> pd.DataFrame:
    """One whole table, with its columns' units in `attrs`."""
    if name not in TABLES:
        raise ValueError(f"There is no table '{name}'. {suggestion(name, TABLES)}")
    ds = along_runs(ds)
    found = tables(ds)[-1] if name == "units" else _table(ds, name, skip_empty_shipments)
    if not found:
        present = [each for each in TABLES if each == "units" or _variables(ds, each)]
        raise ValueError(f"This trajectory has no `{name}`. It has {listing(present, 20)}.")
    frame = pd.concat(found.pieces, ignore_index=True)
    frame.attrs["units"] = dict(found.units)
    return frame


def tables(ds: xr.Dataset, skip_empty_shipments: bool = False) -> list[Table]:
    """All that this trajectory has, with the table of units last."""
    ds = along_runs(ds)
    candidates = (_table(ds, name, skip_empty_shipments) for name in TABLES)
    observed = [table for table in candidates if table]
    return [*observed, _glossary(observed)]


def along_runs(ds: xr.Dataset) -> xr.Dataset:
    """A grid, or one run of a sweep, with the dimension `run` again."""
    dims = measures.run_dims(ds)
    if not dims and "run" not in ds.coords:
        return ds
    # Keys may have been renamed, or come from another sweep.
    keys = [key for key in dict.fromkeys([*swept(ds), *runs.settings(ds)]) if key != "run"]
    if not dims:
        ds = ds.expand_dims("run")
    elif dims != ["run"] or isinstance(ds.indexes.get("run"), pd.MultiIndex):
        ds = runs.flattened(ds)
        ds = ds.isel(run=np.argsort(ds.run.values, kind="stable"))
    fixed = [key for key in keys if key in ds.variables and not ds[key].ndim]
    columns = {key: ("run", np.repeat(ds[key].values, ds.sizes["run"])) for key in fixed}
    return ds.assign_coords(columns).assign_attrs(swept=json.dumps(keys))


def swept(ds: xr.Dataset) -> list[str]:
    return [key for key in json.loads(ds.attrs.get("swept", "[]")) if key in ds.variables]


def groupings(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """What firms can be grouped by: any owners, and tags."""
    owner = {"owner": measures.owners(ds)} if "owner" in ds else {}
    return owner | {tag: ds[tag] for tag in units.tags(ds)}


def _variables(ds: xr.Dataset, table: str) -> list[str]:
    if table == "units":
        return []
    if table == "runs":
        return [name for name in OF_RUNS if name in ds.data_vars]
    return [
        name
        for name in map(str, ds.data_vars)
        if {*ds[name].dims} - {"run", "time"} == {*TABLES[table]}
        and not name.startswith(PLANNED)
        and name not in UNLISTED
    ]


def _table(ds: xr.Dataset, name: str, skip_empty_shipments: bool) -> Table | None:
    if not _variables(ds, name):
        return None
    # One period of one run tells the columns, without reading the rest.
    sample = _columns(ds.isel(run=slice(1), time=slice(1), missing_dims="ignore"), name)
    dims = [dim for dim in ("run", "time", *TABLES[name]) if dim in sample.dims]
    meanings = {str(each): values.attrs.get("long_name", each) for each, values in sample.items()}
    units_of = {column: _unit(ds, column, dims) for column in meanings}
    units_of = {column: unit for column, unit in units_of.items() if unit}
    skipping = skip_empty_shipments and name == "shipments"
    pieces = (piece for part in _parts(ds, name) for piece in _pieces(part, name, dims, skipping))
    rows = math.prod(ds.sizes[dim] for dim in dims)
    if skipping:
        rows = sum(int((abs(part.shipment) > 0).sum()) for part in _parts(ds, name))
    count = sum(len(_spans(part, dims)) for part in _parts(ds, name))
    return Table(name, pieces, rows, units_of, meanings, count)


def _parts(ds: xr.Dataset, name: str) -> Iterable[xr.Dataset]:
    """The runs whose rows of a table are worked out together."""
    if name == "runs":
        return [ds]
    if PERIOD_ORDER in ds.coords:
        return map(selection.in_own_order, batches(ds, 1))
    return batches(ds, ROWS_AT_ONCE)


def _columns(ds: xr.Dataset, name: str) -> xr.Dataset:
    columns = {each: ds[each] for each in _variables(ds, name)}
    if name == "markets":
        columns = {
            "consumption": ds.evosim.consumption(),
            "price": ds.price,
            "net_trade": ds.evosim.net_trade(),
            "tariff_revenue": ds.evosim.tariff_revenue(),
        } | columns
    if name == "links" and "flow" in ds:
        columns["congestion_rent"] = ds.evosim.congestion_rents()
    spanned = {dim for values in columns.values() for dim in values.dims}
    if "firm" in spanned:
        for each, values in groupings(ds).items():
            if {*values.dims} <= spanned and each not in columns:
                columns[each] = values.drop_attrs().assign_attrs(long_name=f"the firm's {each}")
    return xr.Dataset(
        {each: values.variable for each, values in columns.items()},
        {each: ds[each].variable for each in (*spanned, *swept(ds))},
    )


def _unit(ds: xr.Dataset, column: str, dims: list[str]) -> Unit:
    shared = units.unit_of(ds, column)
    if shared:
        return shared
    dim = next((dim for dim in ("cap", "commodity") if dim in dims), None)
    labels = list(ds[dim].values) if dim else []
    each = {str(label): units.unit_of(ds, column, label) for label in labels}
    return {label: unit for label, unit in each.items() if unit}


def _spans(ds: xr.Dataset, dims: list[str]) -> list[slice]:
    """The periods of each piece, as one run alone may have too many rows."""
    if "time" not in dims:
        return [slice(None)]
    rows = math.prod(ds.sizes[dim] for dim in dims if dim != "time")
    step = max(1, ROWS_AT_ONCE // max(1, rows))
    return [slice(start, start + step) for start in range(0, max(1, ds.sizes["time"]), step)]


def _pieces(ds: xr.Dataset, name: str, dims: list[str], skipping: bool) -> Iterator[pd.DataFrame]:
    columns = _columns(ds, name).compute()
    wanted = _observed(ds, columns[_variables(ds, name)])
    if skipping:
        wanted = wanted & (columns.shipment.variable != 0)
    wanted = wanted.set_dims({dim: columns.sizes[dim] for dim in dims})
    order = [dims[0], *swept(ds), *dims[1:], *columns.data_vars]
    for span in _spans(ds, dims):
        part = columns.isel(time=span, missing_dims="ignore")
        kept = wanted.isel(time=span, missing_dims="ignore").values.ravel()
        frame = part.to_dataframe(dims)[kept].reset_index()
        if "time" in dims:
            frame["time"] = periods.shown(frame["time"], ds.time)
        yield frame[order]


def _observed(ds: xr.Dataset, stored: xr.Dataset) -> xr.Variable:
    """Which rows a run's own file has. At labels that only other runs have, all is blank."""
    filled = xr.Variable((), False)
    for values in stored.values():
        known = values.variable.notnull()
        if values.dtype == object:
            known = known & (values.variable != "")
        filled = filled | known
    if "time" in stored.dims and "residual" in ds:
        filled = filled & ds.residual.variable.notnull()
    return filled


def _glossary(described: list[Table]) -> Table:
    rows = []
    for each in described:
        for column, meaning in each.meanings.items():
            unit = each.units.get(column, "")
            by_label = {"": unit} if isinstance(unit, str) else unit
            rows += [(each.name, column, *pair, meaning) for pair in by_label.items()]
    columns = ["table", "column", "applies_to", "unit", "meaning"]
    return Table.of("units", pd.DataFrame(rows, columns=columns))
