"""Regions and the links between them. Each firm ships its own goods to where it sells."""

import numpy as np

from evosim.market import formulas, loops
from evosim.market.assembly.draft import Draft, Offers, Reading, Results
from evosim.market.assembly.forces import ABSENT
from evosim.market.routes import routes
from evosim.vi.problem import Array


def add(draft: Draft) -> Results | None:
    window, values = draft.window, draft.window.values
    if "location" not in values:
        return None
    (periods, firms, commodities), open_ = (
        window.shape,
        draft.everywhere(window.market.quantity > 0),
    )
    location, start, end = (values[key][0] for key in ("location", "links.*.from", "links.*.to"))
    ways = routes(location, start, end, np.asarray(open_.any(axis=0)))
    stops = draft.rows("stop", np.ones((periods, ways.stops[0].size), bool))
    for variables, coefficient in draft.supply:
        draft.add(stops[:, ways.home], variables, coefficient)

    seller, region, sold = ways.offers
    tariff = values["tariff"][:, seller, region, sold]
    sales = draft.variables(
        "sales",
        open_[:, region, sold],
        lower=-np.where(region == location[seller], draft.may_buy[:, seller, sold], 0.0),
        cost=tariff,
        firm=seller,
        gauge=draft.gauge[:, region, sold],
        share=1 / firms,
    )
    draft.add(stops[:, ways.selling], sales, -1.0)
    draft.offers = Offers(seller, region, sold, [(sales, 1.0)])

    shipper, link, sent = ways.flows
    bulk, cost = values["bulk"][:, shipper, sent], values["links.*.cost"]
    flows = draft.variables(
        "shipment",
        np.ones((periods, link.size), bool),
        cost=bulk * cost[:, link],
        firm=shipper,
        gauge=draft.overall[:, 0, sent],
        share=1 / (firms * open_.shape[1]),
    )
    draft.add(stops[:, ways.leaving], flows, -1.0)
    draft.add(stops[:, ways.arriving], flows, 1 - values["links.*.loss"][:, link])

    used = np.zeros((periods, start.size), bool)
    used[:, link] = True
    scale, power = values["links.*.scale"], values["links.*.elasticity"]
    into_load, load = draft.sums("load", used & np.isfinite(scale), slope=(power == 1) / scale)
    draft.add(into_load[:, link], flows, bulk)
    draft.rising_cost(load, scale, power)
    built, building = draft.additions.get("links.*.capacity", (0.0, np.full(used.shape, ABSENT)))
    capacity = values["links.*.capacity"] + built
    limited = used & np.isfinite(capacity)
    limits = draft.limits("links.*.capacity", ("link",), limited, capacity, np.isscalar(built))
    draft.add(limits[:, link], flows, bulk)
    draft.add(limits, building, -1.0)

    def results(found: Reading) -> dict[str, Array]:
        shipment = np.zeros((periods, firms, start.size, commodities))
        shipment[:, shipper, link, sent] = shipped = found.value(flows)
        price = found.price(limits)
        charge = cost + formulas.rising_cost(found.value(load), scale, power) + price
        free = (cost == 0) & (price == 0) & (values["links.*.loss"] == 0)
        loops.cancel(shipment, start, end, free)
        paid = np.zeros((periods, firms))
        np.add.at(paid.T, shipper, (charge[:, link] * bulk * shipped).T)
        np.add.at(paid.T, seller, (tariff * found.value(sales)).T)
        return {
            "shipment": shipment,
            "flow": shipment.sum(axis=1),
            "link_price": price,
            "profit": -window.duration[:, None] * paid,
        }

    return results
