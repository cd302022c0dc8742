"""How observed sales got to their regions: by the cheapest routes, at the loads that they cause.

An output's worth is what one more unit would earn at its plant. Goods lost on the way cost their
worth, so routes and worth are found together.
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
        """For a unit of load: cost + (load/scale)^(1/elasticity)."""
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
                start = int(self.link("from")[k])
                end = int(self.link("to")[k])
                arriving = self.arriving(k)
                offer = (cost[start] + self.values["bulk"] * charge[k]) / arriving
                better = offer + 1e-14 * np.abs(offer) < cost[end]
                cost[end, better] = offer[better]
                last[end, better] = k
                sent[end, better] = sent[start, better] / arriving
            if np.array_equal(cost, before):
                return cost, sent, last
        raise ScenarioError("links: goods would gain by going round a loop. Raise a negative cost.")

    def arriving(self, link: int) -> float:
        """The share of what is sent that is not lost."""
        return float(1 - self.link("loss")[link])

    def trace(self, last: np.ndarray, place: int) -> tuple[int, ...]:
        """The links that lead to a place, from the last to the first."""
        links = []
        while last[place] >= 0:
            links.append(int(last[place]))
            place = int(self.link("from")[last[place]])
        return tuple(links)

    def needs(self, routes: list[Route], bulk: Array) -> tuple[Array, sparse.csc_array]:
        """For a unit that arrives by each route: the units made, and the load on each link."""
        made = np.ones(len(routes))
        loads = sparse.lil_array((self.link("to").size, len(routes)))
        for column, (sale, links) in enumerate(routes):
            for k in links:
                made[column] /= self.arriving(k)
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
    sold = sales.nonzero()
    firm, region, commodity = sold
    price = values["demand.price"][region, commodity]
    bulk = values["bulk"][firm, commodity]
    congested = np.isfinite(network.link("scale")).any()
    selling = sales.any(axis=1)

    worth = least
    load = np.zeros(len(names.link))
    flows = dict[Route, float]()
    for _ in range(MOST_ROUNDS):
        delivered, sent, last = network.cheapest(worth, load, places)
        delivered = delivered[:regions].swapaxes(0, 1)
        sent = sent[:regions].swapaxes(0, 1)
        _check_reached(delivered, sales, names)
        cheapest = [
            (k, network.trace(last[:, firm[k], commodity[k]], region[k])) for k in range(firm.size)
        ]
        if flows and congested:  # goods move to a new route by degrees
            flows = dict.fromkeys(cheapest, 0.0) | flows
        else:
            flows = dict(zip(cheapest, sales[sold], strict=True))

        # These arrays are by route.
        routes = list(flows)
        flow = np.array(list(flows.values()))
        sale = np.array([k for k, _ in routes])
        made, loads = network.needs(routes, bulk)
        goods_cost = made * worth[firm, commodity][sale]
        excess = goods_cost + network.charge(load) @ loads - delivered[sold][sale]
        is_routed = (excess <= SETTLED * price[sale])[flow > 0].all()
        is_routed &= np.allclose(loads @ flow, load, rtol=1e-12, atol=0)

        better = np.maximum(worth + _worth_step(sales, margin - delivered, sent), least)
        is_valued = (np.abs(better - worth)[firm, commodity] <= SETTLED * price).all()
        is_valued &= np.allclose(better[~selling], worth[~selling], rtol=1e-9, atol=0)
        if is_routed and is_valued:
            production = np.zeros(worth.shape)
            np.add.at(production, (firm[sale], commodity[sale]), made * flow)
            return Shipping(production, worth, delivered, load)

        if congested and not is_routed:
            flow = _rerouted(network, flow, sale, loads, goods_cost, price[sale])
        else:
            worth = better
        load = loads @ flow
        flows = {route: amount for route, amount in zip(routes, flow, strict=True) if amount > 0}
    raise ScenarioError(
        "links: no routes were found that are cheapest at the loads that they cause. Give the "
        "congested links a constant `cost` in place of their `scale`."
    )


def _check_reached(delivered: Array, sales: Array, names: Names) -> None:
    cut_off = (np.isinf(delivered) & (sales != 0)).any(axis=2)
    if cut_off.any():
        whose = [f"{names.firm[i]} in {names.region[r]}" for i, r in np.argwhere(cut_off)]
        raise ScenarioError(
            f"links: no open route carries the observed sales of {listing(whose)}. Add a "
            "link, or correct the firm's `location`."
        )


def _worth_step(sales: Array, profit: Array, sent: Array) -> Array:
    """The rise in each output's worth that takes up its marginal `profit` in the regions."""
    selling = sales.any(axis=1)
    on_average = (sales * np.where(sales > 0, profit, 0.0)).sum(axis=1)
    on_average /= np.where(selling, (sales * sent).sum(axis=1), 1.0)
    return np.where(selling, on_average, (profit / sent).max(axis=1))


def _rerouted(
    network: _Network,
    flow: Array,
    sale: Array,
    loads: sparse.csc_array,
    goods_cost: Array,
    price: Array,
) -> Array:
    """A Newton step that moves goods between each sale's routes, and stops if it empties one."""
    order = np.lexsort((flow, sale))
    is_last_of_sale = np.append(np.diff(sale[order]) > 0, True)
    main = order[is_last_of_sale][sale]  # for each route, the busiest of its sale's
    load = loads @ flow
    cost = goods_cost + network.charge(load) @ loads
    dearer = cost - cost[main]
    positive_load = np.maximum(load, 1e-9 * flow.max())
    rising = network.charge(positive_load) - network.link("cost")
    slope = rising / (network.link("elasticity") * positive_load)

    # The unknowns are the flows moved from the main routes to the `free` ones.
    free = np.flatnonzero((main != np.arange(flow.size)) & ((flow > 0) | (dearer < 0)))
    while free.size:
        swap = (loads[:, free] - loads[:, main[free]]).toarray()
        curvature = swap.T @ (slope[:, None] * swap)
        damping = 1e-10 * (curvature.diagonal() + (price / flow[main])[free])
        step = -np.linalg.solve(curvature + np.diag(damping), dearer[free])
        stuck = (step < 0) & (flow[free] == 0)
        if not stuck.any():
            break
        free = free[~stuck]
    if not free.size or not step.any():
        return flow

    move = -np.bincount(main[free], step, flow.size)
    move[free] = step
    empties_at = np.divide(flow, -move, out=np.full(flow.size, np.inf), where=move < 0)
    load_change = swap @ step
    goods_cost_change = (goods_cost - goods_cost[main])[free] @ step

    def cost_slope(length: float) -> float:
        charge = network.charge(load + length * load_change)
        return float(goods_cost_change + charge @ load_change)

    length = min(empties_at.min(), 1.0)
    if cost_slope(0.0) < 0 < cost_slope(length):
        length = optimize.brentq(cost_slope, 0.0, length, disp=False)
    return np.where(empties_at <= length, 0.0, flow + length * move)
