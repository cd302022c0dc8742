"""Charts of what changed: from the first period to the last, or against a baseline."""

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import groups, measures, pairing, selection, units, welfare
from evosim.analysis.charts import firms, places, series, timing
from evosim.analysis.charts.model import GAIN, INK, LOSS, Axis, Chart, Panel
from evosim.analysis.charts.places import Chosen
from evosim.analysis.influence.outcomes import MONEY
from evosim.analysis.measures import mean
from evosim.analysis.words import signed

MOST_MOVERS = 10


def gains(ds: xr.Dataset, baseline: xr.Dataset, by: str | None = None) -> Chart:
    """Each party's gain. Firms that gain or lose little share a bar."""
    ds, baseline = _two_runs(ds, baseline, "welfare")
    means = mean_gains(ds, baseline, by)
    rows = means.to_series()
    kinds = means.kind.values
    whole = "consumers" in kinds
    owners = rows[kinds == "firms"].dropna()
    owners = owners[owners != 0] if owners.any() else owners
    owners = owners.rename({name: f"{name} (firm)" for name in kinds if name != "firms"})
    first = rows[kinds == "consumers"]
    last = rows[(kinds != "firms") & (kinds != "consumers")]
    rows = pd.concat([first, _largest(owners, MOST_MOVERS - 2, add_up=True), last])
    if whole:
        rows = pd.concat([rows, pd.Series({"all together": welfare.net(rows.values)})])
    scale = Axis(gain_words(ds), units.unit(ds, "money_rate"))
    title = "Who gains and who loses"
    if not whole:
        title += ", without consumers: they have substitutes"
    elif welfare.markets_differ(ds, baseline):
        title += ", with consumers only in markets that both runs have"
    return Chart(title, [_signed_bars(rows, scale, totalled=whole)])


def _two_runs(ds: xr.Dataset, baseline: xr.Dataset, kind: str) -> pairing.Pair:
    firms.require_one_run(ds, kind)
    if isinstance(baseline, xr.Dataset) and "production" in baseline:
        firms.require_one_run(baseline, kind, "baseline")
    return pairing.two_runs(ds, baseline)


def gain_words(ds: xr.Dataset) -> str:
    return "mean gain" if units.unit(ds, "time") or "duration" in ds else "mean gain a period"


def mean_gains(ds: xr.Dataset, baseline: xr.Dataset, by: str | None = None) -> xr.DataArray:
    """Of two runs over the same periods."""
    whole = not measures.given(ds, "demand_substitutes", 0).any()
    gains = welfare.gains(ds, baseline, by, consumers=whole)
    return mean(ds, gains.fillna(0)).where(gains.notnull().any("time"))


def movers(
    ds: xr.Dataset,
    values: str = "production",
    baseline: xr.Dataset | None = None,
    commodity: Chosen = None,
    by: str | None = None,
) -> Chart:
    """The firms, markets or links whose `values` moved most."""
    if not isinstance(values, str):
        raise TypeError("`movers` takes a variable's name as `values`, and not an array.")
    if baseline is None:
        firms.require_one_run(ds, "movers")
        ds = selection.trimmed(ds)
    else:
        ds, baseline = _two_runs(ds, baseline, "movers")
    moved = moves(ds, values, baseline, by)
    ends = timing.spoken(ds.time)
    when = f"from {ends[0]} to {ends[-1]}" if baseline is None else "on average"
    title = f"Largest changes in {_words(ds, values)}, {when}"
    along = next((d for d in ("group", "region", "link", "cap") if d in moved.dims), "commodity")
    if (
        along == "commodity"
        and len({units.unit_of(ds, values, c) for c in ds.commodity.values}) > 1
    ):
        moved = moved.expand_dims(change=[values])
        along = "change"

    adds = firms.adds_up(values)

    def draw(part: xr.DataArray) -> Panel:
        rows = _largest(part.to_series().dropna(), MOST_MOVERS, add_up=along == "group" and adds)
        return _signed_bars(rows, places.rate_scale(ds, values, part))

    return places.split(places.largest_first(moved, ds), title, draw, along, commodity=commodity)


def _words(ds: xr.Dataset, name: str) -> str:
    """A variable that a user has worked out from another still has that one's `long_name`."""
    return ds[name].attrs.get("long_name", name) if name in selection.DIMS else name


def moves(ds: xr.Dataset, name: str, baseline: xr.Dataset | None, by: str | None) -> xr.DataArray:
    """The change in a result, with firms in the groups that they end up in."""
    by = firms.added_by(ds[name], by)
    if baseline is not None and name not in baseline:
        raise ValueError(f"The baseline has no `{name}` to compare with.")

    def rate(run: xr.Dataset) -> xr.DataArray:
        values = run[name].broadcast_like(run.time)
        return values / measures.duration(run) if name in MONEY else values

    if baseline is None:
        rates = rate(ds)
        after = rates.isel(time=-1, drop=True)
        before = rates.isel(time=0, drop=True)
    else:
        after = rate(ds)
        before = rate(baseline)
    moved = welfare.change(after, before)
    if "firm" not in moved.dims:  # a market that has closed has no price, rather than one of 0
        moved = moved.where(after.notnull() & before.notnull())
        return moved if baseline is None else mean(ds, moved)
    if baseline is None:
        return groups.grouped(moved, groups.membership(ds.isel(time=-1), by or groups.default(ds)))
    return mean(ds, welfare.by_group(ds, baseline, moved, by).fillna(0))


def _largest(rows: pd.Series, most: int, add_up: bool) -> pd.Series:
    """Those that moved most either way, the largest first; then the others' sum, if it has one."""
    ranked = rows.iloc[np.argsort(-abs(rows.values), kind="stable")]
    most += len(rows) == most + 1
    top = ranked[:most]
    rest = ranked[most:]
    if add_up and len(rest):
        return pd.concat([top, pd.Series({f"{len(rest):,} others": rest.sum()})])
    return top


def _signed_bars(rows: pd.Series, scale: Axis, totalled: bool = False) -> Panel:
    colours = [GAIN if value >= 0 else LOSS for value in rows]
    colours = [*colours[:-1], INK] if totalled else colours
    names, bars = series.bars(list(rows.index), rows.values, colours, notes=list(map(signed, rows)))
    return Panel(scale, names, [bars])
