"""Charts of what firms make and earn. `by` groups them by owner, tag or region."""

from collections import Counter
from dataclasses import replace

import xarray as xr

from evosim.analysis import groups, measures, units
from evosim.analysis.batches import batches, by_batch
from evosim.analysis.charts import places, series, sweeps, timing
from evosim.analysis.charts.model import Axis, Chart, Panel
from evosim.analysis.charts.places import Chosen, largest_first, only, over_runs
from evosim.analysis.influence.outcomes import AMOUNTS
from evosim.analysis.measures import run_dims, total


def grouping(
    ds: xr.Dataset, by: str | None, **chosen: Chosen
) -> tuple[xr.DataArray, series.Colours]:
    """Each firm's group, and the colours of those that sell most, by value."""
    names = groups.membership(ds, by or groups.default(ds))
    worth = only(abs(measures.sales(ds)) * abs(ds.price).mean("time"), **chosen)
    return names, series.palette(groups.grouped(worth, names), "group")


def adds_up(name: str) -> bool:
    """Whether a sum over firms means anything, as one of costs for a unit does not."""
    return name in (*AMOUNTS, "share") or units.is_amount(name)


def added_by(values: xr.DataArray, by: str | None) -> str | None:
    """The grouping that suits these values, given the one asked for."""
    if by is not None and "firm" not in values.dims:
        raise ValueError(f"`by` groups firms, and `{values.name}` does not vary by firm here.")
    if adds_up(str(values.name)):
        return by
    if by not in (None, "firm"):
        raise ValueError(f"`by` adds up firms, and a sum of `{values.name}` has no meaning.")
    return "firm"


def by_words(ds: xr.Dataset, by: str | None) -> str:
    by = by or groups.default(ds)
    return " by " + ("region of origin" if by == "region" else by)


def _totals(
    ds: xr.Dataset, values: xr.DataArray, title: str, by: str | None, **chosen: Chosen
) -> Chart:
    """For a sweep: all firms together, or a panel for each of the largest groups."""
    if by is None:
        sums = by_batch(total, values)
        return over_runs(ds, sums, str(values.name), f"Total {title}", **chosen)
    ranked = _largest_groups(ds, str(values.name), by)

    def shown(batch: xr.Dataset, part: xr.DataArray) -> xr.DataArray:
        sums = groups.grouped(part, groups.membership(batch, by))
        return sums.reindex(group=ranked[: places.MOST_PANELS])

    title = title.capitalize() + by_words(ds, by)
    chart = over_runs(ds, by_batch(shown, ds, values), str(values.name), title, **chosen)
    return replace(chart, sizes={**chart.sizes, "group": len(ranked)})


def _largest_groups(ds: xr.Dataset, name: str, by: str) -> list[str]:
    """Every group of any run, with the largest by the variable `name` first."""
    sizes = Counter[str]()
    for batch in batches(ds):
        sums = groups.grouped(batch[name], groups.membership(batch, by))
        sizes.update(series.sizes_along(sums, "group").to_series().to_dict())
    return [group for group, _ in sizes.most_common()]


def production(ds: xr.Dataset, commodity: Chosen = None, by: str | None = None) -> Chart:
    values = largest_first(ds.production, ds)
    if run_dims(ds):
        return _totals(ds, values, "production", by, commodity=commodity)
    names, colours = grouping(ds, by, commodity=commodity)
    values = groups.grouped(values, names)
    title = "Production" + by_words(ds, by)
    return places.over_time(ds, values, "production", title, "group", colours, commodity=commodity)


def stacked(
    ds: xr.Dataset, commodity: Chosen = None, by: str | None = None, region: Chosen = None
) -> Chart:
    """All that is supplied, or what is sold in a `region`."""
    require_one_run(ds, "stacked")
    values = measures.supply(ds)
    title = "Supply, net of storage," if measures.has_stores(ds) else "Production"
    if region is not None:
        values = measures.sales(ds)
        title = "Sales"
    names, colours = grouping(ds, by, commodity=commodity, region=region)

    def draw(part: xr.DataArray) -> Panel:
        layers = series.stack(groups.grouped(part, names), "group", colours)
        return timing.panel(ds, places.scale(ds, "production", part), layers)

    values = largest_first(values, ds)
    title = title + by_words(ds, by)
    return places.split(values, title, draw, commodity=commodity, region=region)


def profits(ds: xr.Dataset, by: str | None = None) -> Chart:
    when = ", in each period" if (measures.duration(ds) != 1).any() else ""
    if run_dims(ds):
        return _totals(ds, ds.profit, f"profit{when}", by)
    names, colours = grouping(ds, by)
    title = f"Profit{by_words(ds, by)}, after taxes and all costs" + when
    return places.over_time(ds, groups.grouped(ds.profit, names), "profit", title, "group", colours)


def inertia(ds: xr.Dataset) -> Chart:
    if run_dims(ds):
        return sweeps.inertia(ds)
    still = ds.evosim.stood_still().where(ds.production.notnull())
    share = still.mean("commodity")
    many = ds.sizes["firm"] > 24
    share = share.sortby(-share.mean("time")) if many else share
    rows, cells = series.heat(share, "firm", "share", span=(0, 1))
    title = "Share of each firm's outputs that stood still"
    if many:
        title += ", stillest first"
    return Chart(title, [timing.panel(ds, rows, [cells])])


def convergence(ds: xr.Dataset) -> Chart:
    panels = []
    for name, scale in (("iterations", Axis(whole=True)), ("residual", Axis(log=True))):
        values = ds[name].max(run_dims(ds)).values.clip(min=1e-17 * scale.log)
        dots = series.Series("dots", "", timing.positions(ds.time), values)
        panels.append(replace(timing.panel(ds, scale, [dots]), title=name))
    title = "Convergence, the worst over all runs" if run_dims(ds) else "Convergence"
    return Chart(title, panels)


def require_one_run(ds: xr.Dataset, kind: str, name: str = "ds") -> None:
    """`name` is what the advice calls the Dataset."""
    dims = run_dims(ds)
    if dims:
        # A swept key has dots in it, so it cannot be a keyword.
        first = "run=0" if dims == ["run"] else repr(dict.fromkeys(dims, 0))
        raise ValueError(f"`{kind}` shows one run. Choose it first: {name}.isel({first}).")
