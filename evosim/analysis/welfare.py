"""Who gains from one run against another: consumers, owners, and any other party to a cash flow."""

import numpy as np
import xarray as xr

from evosim.analysis import groups, ledger, measures, pairing
from evosim.analysis.measures import duration, given, total
from evosim.analysis.selection import has_grouping
from evosim.market.declaration import CONSUMERS, FIRMS


def change(after: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """`after` less `before`, in which a label that one lacks counts as 0, and so does rounding."""
    after, before = xr.align(
        *(each.reset_coords(drop=True) for each in (after, before)), join="outer"
    )
    difference = after.fillna(0) - before.fillna(0)
    noise = abs(difference) <= measures.NOISE * (abs(after) + abs(before))
    return difference.where(~noise, 0).where(after.notnull() | before.notnull())


def by_group(
    ds: xr.Dataset, baseline: xr.Dataset, values: xr.DataArray, by: str | None
) -> xr.DataArray:
    """Firms are grouped alike in both runs, so that a merger is compared with its parts."""
    by = by or "owner"
    grouped = [each for each in (ds, baseline) if by in groups.groupings(each)]
    names = values.firm.astype(object).reset_coords(drop=True)
    # The run's own groups come last, to overrule the baseline's.
    for each in reversed(grouped or [baseline]):
        present = each.production.notnull().any(["time", "commodity"]).reset_coords(drop=True)
        known = present.reindex(firm=names.firm, fill_value=False) & has_grouping(each, by)
        names = groups.membership(each, by).reindex(firm=names.firm).where(known, names)
    sums = groups.grouped(values, names.transpose(..., "firm"))
    return sums.dropna("group", how="all")


def net(gains: np.ndarray) -> float:
    """Their sum, or 0 if they cancel to rounding."""
    whole = np.nansum(gains)
    return float(whole) if abs(whole) > measures.NOISE * np.nansum(abs(gains)) else 0.0


def markets_differ(ds: xr.Dataset, baseline: xr.Dataset) -> bool:
    """Whether one run has a market that the other lacks, where consumers' gain is unknown."""
    prices = (each.price.reset_coords(drop=True) for each in (ds, baseline))
    first, second = xr.align(*prices, join="outer")
    alone = first.isnull() != second.isnull()
    return bool((alone & pairing.solved(ds) & pairing.solved(baseline)).any())


def require_no_substitutes(ds: xr.Dataset) -> None:
    if given(ds, "demand_substitutes", 0).any():
        raise ValueError(
            "`consumer_surplus_change` cannot be combined with `demand.substitutes`: the area "
            "under one curve depends on the order in which the prices are taken to move."
        )


def consumers_gain(ds: xr.Dataset, baseline: xr.Dataset) -> xr.DataArray:
    """In each market that both have, for a unit of time."""
    gain = measures.surplus_gain(ds, baseline.price.reset_coords(drop=True)) / duration(ds)
    gain, moved = xr.align(gain, change(ds.price, baseline.price) != 0)
    return gain.where(moved, 0).reset_coords(drop=True)


def gains(ds: xr.Dataset, baseline: xr.Dataset, by: str | None, consumers: bool) -> xr.DataArray:
    """By run, period and `party`, for a unit of time. `kind` tells a firm from a party of its name.

    The two are paired, and have the same periods. A period that either has not solved is NaN.
    """
    both = pairing.solved(ds) & pairing.solved(baseline)

    def where_both(values: xr.DataArray) -> xr.DataArray:
        return values.reset_coords(drop=True).where(both.reset_coords(drop=True))

    def party(name: str, values: xr.DataArray) -> xr.DataArray:
        values = where_both(values).expand_dims(party=np.array([name], object))
        return values.assign_coords(kind=("party", [name]))

    after = _others(ds)
    before = _others(baseline)
    absent = xr.DataArray(np.nan)
    others = {
        name: change(after.get(name, absent), before.get(name, absent)) for name in after | before
    }
    transfers = others.pop(CONSUMERS, absent).fillna(0)

    parts = []
    if consumers:
        surplus = measures.over_regions(total(consumers_gain(ds, baseline), "commodity"))
        parts.append(party(CONSUMERS, surplus + transfers))
    profits = change(ds.profit / duration(ds), baseline.profit / duration(baseline))
    firms = by_group(ds, baseline, where_both(profits), by).rename(group="party")
    parts.append(firms.assign_coords(kind=("party", [FIRMS] * firms.sizes["party"])))
    parts += [party(name, gain) for name, gain in others.items()]
    found = xr.concat(parts, "party", coords="minimal", compat="override", join="exact")
    found = found.transpose(*measures.run_dims(both), "time", "party")
    return found.dropna("party", how="all").assign_coords(both.coords)


def _others(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """What the parties other than firms get outside the markets, for a unit of time."""
    return {name: money / duration(ds) for name, money in ledger.other_parties(ds).items()}
