"""How observed sales got to their regions: by the cheapest routes, at the loads that they cause.

Goods lost on the way cost their worth at the plant, so routes and worth are found together.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from evosim.errors import ScenarioError, listing
from evosim.market import formulas
from evosim.market.model import Names
from evosim.vi.problem import Array

SETTLED = 1e-11  # as a share of the price
MOST_ROUNDS = 2000
Route = tuple[int, tuple[int, ...]]  # a sale's number, and its links from the last to the first


class Shipping(NamedTuple):
    production: Array  # (n, m)
    worth: Array  # (n, m) of one more unit at the plant
    delivered: Array  # (n, R, m) that unit's cost in each region; infinite if no link leads there
    load: Array  # (links,)


@dataclass(frozen=True)
class _Network:
    values: Mapping[str, Array]

    def link(self, key: str) -> Array:
        return self.values[f"links.*.{key}"]

    def charge(self, load: Array) -> Array:
        rising = formulas.rising_cost(load, self.link("scale"), self.link("elasticity"))
        return self.link("cost") + rising

    def cheapest(self, worth: Array, load: Array, places: int) -> tuple[Array, Array, np.ndarray]:
        """By place and output: the least cost of a unit, the units sent for it, its last link."""
        cost = np.full((places, *worth.shape), np.inf)
        firm = np.arange(len(worth))
        cost[self.values["location"].astype(int), firm] = worth
        sent = np.ones(cost.shape)
        last = np.full(cost.shape, -1)
        charge = self.charge(load)
        for _ in range(places + 1):
            before = cost.copy()
            for k in np.flatnonzero(self.link("capacity") > 0).tolist():
                a = int(self.link("from")[k])
                b = int(self.link("to")[k])
                kept = self.kept(k)
                offer = (cost[a] + self.values["bulk"] * charge[k]) / kept
                better = offer + 1e-14 * np.abs(offer) < cost[b]
                cost[b, better] = offer[better]
                last[b, better] = k
                sent[b, better] = sent[a, better] / kept
            if np.array_equal(cost, before):
                return cost, sent, last
        raise ScenarioError("links: goods would gain by going round a loop. Raise a negative cost.")

    def kept(self, link: int) -> float:
        return float(1 - self.link("loss")[link])

    def trace(self, last: np.ndarray, place: int) -> tuple[int, ...]:
        links = []
        while (k := int(last[place])) >= 0:
            links.append(k)
            place = int(self.link("from")[k])
        return tuple(links)

    def needs(self, routes: list[Route], bulk: Array) -> tuple[Array, sparse.csc_array]:
        """For a unit that arrives by each route: the units made, and the load on each link."""
        made = np.ones(len(routes))
        loads = sparse.lil_array((self.link("to").size, len(routes)))
        for column, (sale, links) in enumerate(routes):
            for k in links:
                made[column] /= self.kept(k)
                loads[k, column] = made[column] * bulk[sale]
        return made, loads.tocsc()


def ship(
    values: Mapping[str, Array], sales: Array, margin: Array, least: Array, names: Names
) -> Shipping:
    """`margin` is marginal revenue less the tariff, and -inf where there is no market.

    An output's worth, if above `least`, is that at which its sales' margins just cover their
    delivered costs on average. For one without sales, it is the best that a first unit could earn.
    """
    network = _Network(values)
    regions = len(names.region)
    places = len(names.region + names.hub)
    i, r, j = sold = sales.nonzero()
    amount = sales[sold]
    price = values["demand.price"][r, j]
    bulk = values["bulk"][i, j]
    worth = least
    load = np.zeros(len(names.link))
    flows = dict[Route, float]()
    congested = np.isfinite(network.link("scale")).any()
    selling = sales.any(axis=1)
    for _ in range(MOST_ROUNDS):
        delivered, sent, last = network.cheapest(worth, load, places)
        delivered, sent = (np.moveaxis(each[:regions], 0, 1) for each in (delivered, sent))
        if (cut_off := np.isinf(delivered[sold])).any():
            pairs = zip(i[cut_off], r[cut_off], strict=True)
            whose = dict.fromkeys(f"{names.firm[a]} in {names.region[b]}" for a, b in pairs)
            raise ScenarioError(
                f"links: no open route carries the observed sales of {listing(whose)}. Add a "
                "link, or correct the firm's `location`."
            )
        best = [(k, network.trace(last[:, i[k], j[k]], r[k])) for k in range(i.size)]
        if flows and congested:
            flows = dict.fromkeys(best, 0.0) | flows
        else:
            flows = dict(zip(best, amount, strict=True))
        routes = list(flows)
        flow = np.array(list(flows.values()))
        sale = np.array([k for k, _ in routes])
        made, loads = network.needs(routes, bulk)
        lost = made * worth[i, j][sale]
        excess = lost + network.charge(load) @ loads - delivered[sold][sale]
        is_routed = (excess <= SETTLED * price[sale])[flow > 0].all()
        is_routed &= np.allclose(loads @ flow, load, 1e-12, 0)

        left = margin - delivered
        step = (sales * np.where(sales > 0, left, 0.0)).sum(axis=1)
        step /= np.where(selling, (sales * sent).sum(axis=1), 1.0)
        better = np.maximum(worth + np.where(selling, step, (left / sent).max(axis=1)), least)
        is_valued = (np.abs(better - worth)[i, j] <= SETTLED * price).all()
        if is_routed and is_valued and np.allclose(better[~selling], worth[~selling], 1e-9, 0):
            production = np.zeros(worth.shape)
            np.add.at(production, (i[sale], j[sale]), made * flow)
            return Shipping(production, worth, delivered, load)
        if congested and not is_routed:
            flow = _rerouted(network, flow, sale, loads, lost, price[sale])
        else:
            worth = better
        load = loads @ flow
        flows = {each: f for each, f in zip(routes, flow, strict=True) if f > 0}
    raise ScenarioError(
        "links: no routes were found that are cheapest at the loads that they cause. Give the "
        "congested links a constant `cost` in place of their `scale`."
    )


def _rerouted(
    network: _Network, flow: Array, sale: Array, loads: sparse.csc_array, lost: Array, price: Array
) -> Array:
    """A Newton step that moves goods between each sale's routes, and stops if it empties one."""
    order = np.lexsort((flow, sale))
    main = order[np.append(np.diff(sale[order]) > 0, True)][sale]  # each sale's busiest route
    load = loads @ flow
    cost = lost + network.charge(load) @ loads
    dearer = cost - cost[main]
    some = np.maximum(load, 1e-9 * flow.max())
    slope = (network.charge(some) - network.link("cost")) / (network.link("elasticity") * some)
    free = np.flatnonzero((main != np.arange(flow.size)) & ((flow > 0) | (dearer < 0)))
    while free.size:
        swap = (loads[:, free] - loads[:, main[free]]).toarray()
        curvature = swap.T @ (slope[:, None] * swap)
        damping = 1e-10 * (curvature.diagonal() + (price / flow[main])[free])
        step = -np.linalg.solve(curvature + np.diag(damping), dearer[free])
        if not (stuck := (step < 0) & (flow[free] == 0)).any():
            break
        free = free[~stuck]
    if not free.size or not step.any():
        return flow
    move = -np.bincount(main[free], step, flow.size)
    move[free] = step
    room = np.divide(flow, -move, out=np.full(flow.size, np.inf), where=move < 0)
    shift = swap @ step
    saved = (lost - lost[main])[free] @ step

    def rate(length: float) -> float:
        return float(saved + network.charge(load + length * shift) @ shift)

    length = min(room.min(), 1.0)
    if rate(0.0) < 0 < rate(length):
        length = optimize.brentq(rate, 0.0, length, disp=False)
    return np.where(room <= length, 0.0, flow + length * move)
