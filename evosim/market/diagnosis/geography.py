"""What can be seen to leave a `Window` no equilibrium: networks, substitutes and a leader."""

from collections.abc import Iterator, Mapping

import numpy as np

from evosim.errors import listing
from evosim.market.demand import Demand
from evosim.market.diagnosis.changes import changing_periods
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.industry import NO_LEADER
from evosim.market.model import Names, in_period
from evosim.market.routes import reachable
from evosim.market.support import unsupported
from evosim.market.window import Window
from evosim.vi.problem import Array


def cut_off(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """Isoelastic markets that nobody can supply, and floors with no market to go to."""
    values = window.values
    market = window.market
    if "location" not in values or unknown_components(values):  # those may supply, or absorb
        return
    location = _places(values, "location")
    start = _places(values, "links.*.from")
    end = _places(values, "links.*.to")
    places = (*names.region, *names.hub)
    regions = len(names.region)
    stores = values["storage.capacity"] > 0 if "storage.capacity" in values else np.False_
    facts = (
        (values["links.*.capacity"] > 0) | _can_invest(values, "links.*.investment.cost"),
        (market.capacity > 0) | _can_invest(values, "investment.cost") | stores,
        (market.floor > 0) & ~stores,
        market.quantity > 0,
        ~window.structure.linear & ("demand.substitutes" not in values),
    )
    for k in changing_periods(*facts):
        is_open, can_supply, must_sell, has_market, needs_supply = (in_period(f, k) for f in facts)

        sources = np.zeros((len(places), len(names.commodity)), bool)
        np.logical_or.at(sources, location, can_supply)
        supplied = reachable(sources, start[is_open], end[is_open])[:regions]
        for r, j in np.argwhere(has_market & needs_supply & ~supplied).tolist():
            cause = (
                f"nobody can bring {names.commodity[j]} to {names.region[r]}: no open link leads "
                "there from a firm that makes it, so its price would be infinite. Add a link, use "
                "linear demand, or set demand.quantity to 0 there."
            )
            yield k, cause

        sinks = np.zeros_like(sources)
        sinks[:regions] = has_market
        has_outlet = reachable(sinks, end[is_open], start[is_open])[location]
        for i, j in np.argwhere(must_sell & ~has_outlet).tolist():
            cause = (
                f"{names.firm[i]} can sell {names.commodity[j]} nowhere: its floor makes it "
                f"produce, but no open link leads from {places[location[i]]} "
                "to a market. Add a link, or lower the floor."
            )
            yield k, cause


def _places(values: Mapping[str, Array], key: str) -> np.ndarray:
    """The numbers of the places that a key names. They never change."""
    return values[key][0].astype(np.intp)


def _can_invest(values: Mapping[str, Array], key: str) -> np.ndarray | bool:
    return np.isfinite(values[key]) if key in values else False


def paying_loops(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """Loops of links whose costs add up to less than 0."""
    values = window.values
    if "location" not in values or values["links.*.cost"].min(initial=0) >= 0:
        return
    start = _places(values, "links.*.from")
    end = _places(values, "links.*.to")
    for k in changing_periods(values["links.*.cost"]):
        cost = in_period(values["links.*.cost"], k)
        if loop := _negative_loop(start, end, cost):
            cause = (
                f"a loop makes money: sending goods round {listing(names.link[n] for n in loop)} "
                f"earns {-cost[loop].sum():g} a unit. Raise the cost of one of those links."
            )
            yield k, cause


def _negative_loop(start: np.ndarray, end: np.ndarray, cost: Array) -> list[int]:
    """By Bellman and Ford: what still gets cheaper after a round for each place is past a loop."""
    places = 1 + max(start.max(), end.max())
    rounding = 1e-12 * np.abs(cost).max()
    distance = np.zeros(places)
    last_link = np.full(places, -1)
    for _ in range(places + 1):
        offered = distance[start] + cost
        better = np.flatnonzero(offered < distance[end] - rounding)
        if not better.size:
            return []
        better = better[np.argsort(-offered[better])]  # so that the cheapest is written last
        distance[end[better]] = offered[better]
        last_link[end[better]] = better

    # Walk back until a link comes round again.
    walked = []
    link = int(better[-1])
    while link not in walked:
        walked.append(link)
        link = int(last_link[start[link]])
    return walked[walked.index(link) :][::-1]


def strong_substitutes(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """Revenue is concave where the prices' slopes, by all the totals, make a definite matrix."""
    if "demand.substitutes" not in window.values:
        return
    market = window.market
    structure = window.structure
    substitutes = window.values["demand.substitutes"]
    with np.errstate(all="ignore"):
        slopes = Demand(market, structure.linear)(market.quantity)[1]
    slopes = np.where(market.quantity > 0, slopes, np.nan)
    for k in changing_periods(substitutes, np.nan_to_num(slopes), structure.tax_rate):
        effects = in_period(substitutes, k) + np.eye(substitutes.shape[1])
        kept = np.unique(1 - in_period(structure.tax_rate, k), axis=0)
        # A matrix for each distinct row of tax rates and each region, scaled to a unit diagonal.
        root = np.sqrt(kept[:, None] * in_period(slopes, k))
        scaled = np.nan_to_num(root[..., None] * effects / root[..., None, :])
        eigenvalues, eigenvectors = np.linalg.eigh(scaled + scaled.mT)
        least = eigenvalues[..., 0]
        if least.min() < -1e-12:
            rates, r = np.unravel_index(least.argmin(), least.shape)
            weights = np.abs(eigenvectors[rates, r, :, 0])
            chief = np.flatnonzero(weights > 0.1 * weights.max())
            where = f"in {names.region[r]}, " if names.region else ""
            cause = (
                f"demand.substitutes makes profit non-concave: {where}"
                f"{listing(names.commodity[j] for j in chief)} weigh more on each other's prices "
                "than on their own, given their slopes and taxes. Lower those entries."
            )
            yield k, cause


def tariffs_on_purchases(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """A tariff falls on net sales, so a store that bought would be paid it."""
    values = window.values
    if not ("tariff" in values and "storage.capacity" in values):
        return
    at_home = np.arange(len(names.region)) == values["location"][0][:, None]
    taxed = ((values["tariff"] != 0) & at_home[..., None]).any(axis=2)
    stores = (values["storage.capacity"] > 0).any(axis=0)
    for k, i, j in np.argwhere(taxed & stores).tolist():
        cause = (
            f"{names.firm[i]} has storage and a tariff on {names.commodity[j]} in its own region: "
            "it may buy there, and would then be paid the tariff. Set that one to 0."
        )
        yield k, cause


def leader_in_a_window(window: Window, names: Names) -> Iterator[tuple[int, str]]:
    """A window would solve as if nobody led, so name the components that call for one."""
    led = window.structure.leader != NO_LEADER
    if led.any():
        components = listing(f"`{name}`" for name in unsupported(window.values))
        cause = (
            f"`leader` cannot be combined with {components}: its search scans one market in one "
            "period at a time, and knows only owners, taxes and firms' own limits. Use "
            "`conduct` instead."
        )
        yield int(led.argmax()), cause


CHECKS = (cut_off, paying_loops, strong_substitutes, tariffs_on_purchases, leader_in_a_window)
