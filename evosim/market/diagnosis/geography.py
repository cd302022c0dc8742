"""Networks and substitutes that can be seen to leave no equilibrium without solving them.

Each check takes a `Window` of any length, and yields (period, cause).
"""

from collections.abc import Iterator

import numpy as np

from evosim.errors import listing
from evosim.market.demand import Demand
from evosim.market.model import Names, in_period
from evosim.market.routes import spread
from evosim.market.support import unsupported
from evosim.market.window import Window
from evosim.vi.problem import Array


def _changes(*arrays: np.ndarray) -> list[int]:
    """The first period, and each in which one of these differs from the period before."""
    differs = [(a[1:] != a[:-1]).reshape(len(a) - 1, -1).any(axis=1) for a in arrays if len(a) > 1]
    return [0, *(1 + np.flatnonzero(np.any(differs, axis=0))).tolist()]


def cut_off(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """Isoelastic markets that nobody can supply, and floors with no market to go to."""
    values = window.values
    market = window.market
    if "location" not in values:
        return
    keys = "location", "links.*.from", "links.*.to"
    location, start, end = (values[key][0].astype(np.intp) for key in keys)
    stores = values["storage.capacity"] > 0 if "storage.capacity" in values else False
    builds, extends = (
        np.isfinite(values[key]) if key in values else False
        for key in ("investment.cost", "links.*.investment.cost")
    )
    curved = ~window.structure.linear & ("demand.substitutes" not in values)
    facts = (
        (values["links.*.capacity"] > 0) | extends,
        (market.capacity > 0) | builds | stores,
        (market.floor > 0) & np.logical_not(stores),
        market.quantity > 0,
        curved,
    )
    for k in _changes(*facts):
        passable, able, bound, open_, needy = (in_period(fact, k) for fact in facts)
        sources, sinks = np.zeros((2, len(names.region) + len(names.hub), able.shape[1]), bool)
        np.logical_or.at(sources, location, able)
        sinks[: len(open_)], ends = open_, (start[passable], end[passable])
        for r, j in np.argwhere(open_ & needy & ~spread(sources, *ends)[: len(open_)]).tolist():
            yield (
                k,
                f"nobody can bring {names.commodity[j]} to {names.region[r]}: no open link leads "
                "there from a firm that makes it, so its price would be infinite. Add a link, use "
                "linear demand, or set demand.quantity to 0 there.",
            )
        for i, j in np.argwhere(bound & ~spread(sinks, *ends[::-1])[location]).tolist():
            yield (
                k,
                f"{names.firm[i]} can sell {names.commodity[j]} nowhere: its floor makes it "
                f"produce, but no open link leads from {(*names.region, *names.hub)[location[i]]} "
                "to a market. Add a link, or lower the floor.",
            )


def paying_loops(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    values = window.values
    if "location" not in values or values["links.*.cost"].min(initial=0) >= 0:
        return
    start, end = (values[f"links.*.{key}"][0].astype(np.intp) for key in ("from", "to"))
    for k in _changes(values["links.*.cost"]):
        if loop := _negative_loop(start, end, cost := in_period(values["links.*.cost"], k)):
            yield (
                k,
                f"a loop makes money: sending goods round {listing(names.link[n] for n in loop)} "
                f"earns {-cost[loop].sum():g} a unit. Raise the cost of one of those links.",
            )


def _negative_loop(start: np.ndarray, end: np.ndarray, cost: Array) -> list[int]:
    """By Bellman and Ford: what still gets cheaper after a round for each place is past a loop."""
    places = 1 + max(start.max(), end.max())
    distance = np.zeros(places)
    last = np.full(places, -1)
    for _ in range(places + 1):
        offered = distance[start] + cost
        if not (
            better := np.flatnonzero(offered < distance[end] - 1e-12 * np.abs(cost).max())
        ).size:
            return []
        better = better[np.argsort(-offered[better])]  # so that the cheapest is written last
        distance[end[better]] = offered[better]
        last[end[better]] = better
    walked = [int(better[-1])]
    while (link := int(last[start[walked[-1]]])) not in walked:
        walked.append(link)
    return walked[walked.index(link) :][::-1]


def strong_substitutes(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """Revenue is concave where the prices' slopes, by all the totals, make a definite matrix."""
    if "demand.substitutes" not in window.values:
        return
    market = window.market
    structure = window.structure
    others = window.values["demand.substitutes"]
    open_ = market.quantity > 0
    with np.errstate(all="ignore"):
        slopes = np.where(open_, Demand(market, structure.linear)(market.quantity)[1], np.nan)
    for k in _changes(others, np.nan_to_num(slopes), structure.tax_rate):
        effects = in_period(others, k) + np.eye(others.shape[1])
        kept = np.unique(1 - in_period(structure.tax_rate, k), axis=0)
        root = np.sqrt(kept[:, None] * in_period(slopes, k))
        scaled = np.nan_to_num(root[..., None] * effects / root[..., None, :])
        sizes, mixes = np.linalg.eigh(scaled + scaled.mT)
        if sizes.min() < -1e-12:
            firm, r = np.unravel_index(sizes[..., 0].argmin(), sizes.shape[:2])
            chief = np.flatnonzero(np.abs(mix := mixes[firm, r, :, 0]) > 0.1 * np.abs(mix).max())
            where = f" in {names.region[r]}" if names.region else ""
            yield (
                k,
                f"demand.substitutes makes profit non-concave: {where.strip()}{', ' * bool(where)}"
                f"{listing(names.commodity[j] for j in chief)} weigh more on each other's prices "
                "than on their own, given their slopes and taxes. Lower those entries.",
            )


def tariffs_on_purchases(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """A tariff falls on net sales, so a store that bought would be paid it."""
    values = window.values
    if not ("tariff" in values and "storage.capacity" in values):
        return
    at_home = np.arange(len(names.region)) == values["location"][0][:, None]
    taxed = ((values["tariff"] != 0) & at_home[..., None]).any(axis=2)
    for k, i, j in np.argwhere(taxed & (values["storage.capacity"] > 0).any(axis=0)).tolist():
        yield (
            k,
            f"{names.firm[i]} has storage and a tariff on {names.commodity[j]} in its own region: "
            "it may buy there, and would then be paid the tariff. Set that one to 0.",
        )


def unfit_geography(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    led = window.structure.leader >= 0
    if led.any():
        keys = listing(f"`{key}`" for key in unsupported(window.values))
        yield (
            int(led.argmax()),
            f"`leader` cannot be combined with {keys}: its search scans one market in one period "
            "at a time. Use `conduct` instead.",
        )


CHECKS = (cut_off, paying_loops, strong_substitutes, tariffs_on_purchases, unfit_geography)
