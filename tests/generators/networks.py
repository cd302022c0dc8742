"""Seeded markets with geography: one for timing, and awkward ones for the reliability run."""

from typing import Any

import numpy as np
from numpy.random import Generator

from tests.generators.families import Scenario


def _links(random: Generator, places: list[str], extra: int) -> dict[str, dict[str, Any]]:
    """A ring in both directions, and `extra` chords for each place, of at most 20 steps."""
    count = len(places)
    pairs = {(k, (k + 1) % count) for k in range(count)}
    for a, b in random.integers(count, size=(extra * count, 2)).tolist():
        pairs.add((a, b if count <= 40 else (a + b % 41 - 20) % count))
    ends = sorted({pair for a, b in pairs if a != b for pair in ((a, b), (b, a))})
    return {
        f"{places[a]}_{places[b]}": {
            "from": places[a],
            "to": places[b],
            "cost": random.uniform(1, 6),
        }
        for a, b in ends
    }


def trade(firms: int, regions: int, periods: int, seed: int = 0) -> Scenario:
    """Cournot firms with costs of change, on lossy links of which many are full."""
    random = np.random.default_rng(seed)
    places = [f"R{k}" for k in range(regions)]
    links = _links(random, places, 1)
    size = regions / firms
    for link in links.values():
        link |= {"capacity": random.uniform(10, 80), "loss": random.uniform(0, 0.03)}
    demand = {
        "intercept": random.uniform(70, 120, regions),
        "slope": random.uniform(0.5, 1, regions),
    }
    costs = {"per_unit": random.uniform(5, 30, firms), "scale": size * random.uniform(2, 6, firms)}
    return {
        "time": periods,
        "firms": firms,
        "regions": places,
        "location": random.choice(places, firms).tolist(),
        "links": links,
        "demand": demand,
        "cost": costs | {"per_change": random.uniform(0.5, 4, firms)},
        "capacity": size * random.uniform(40, 120, firms),
        "initial": size * random.uniform(20, 60, firms),
        "shifts": {
            "growth": {"target": "demand.intercept", "growth": 0.01},
            "seasons": {"target": "demand.slope", "cycle": {"amplitude": 0.1, "period": 6}},
        },
    }


def awkward(seed: int, form: str = "linear", quantity: float = 1, money: float = 1) -> Scenario:
    """Each feature has a chance. Outputs grow by `quantity`, and prices by `money`."""
    random = np.random.default_rng([11, seed])
    uniform = random.uniform
    n = int(random.integers(2, 9))
    m = int(random.integers(1, 4))

    def chance(share: float = 0.4, shape: Any = None) -> Any:
        return random.random(shape) < share

    regions = [f"R{k}" for k in range(random.integers(1, 7))]
    hubs = [f"H{k}" for k in range(random.integers(0, 3))]
    linear = form == "linear"
    links = _links(random, regions + hubs, int(chance()))
    for link in links.values():
        link["cost"] *= money * chance(0.85)
        link["capacity"] = quantity * uniform(1, 30) if chance() else np.inf
        link["capacity"] = 0.0 if linear and chance(0.1) else link["capacity"]
        link["loss"] = uniform(0, 0.1) * chance()
        if chance(0.2):
            link["elasticity"] = 1.0 if linear else random.choice([0.5, 1.0, 2.0])
            link["scale"] = quantity * uniform(2, 20) / money ** link["elasticity"]
    markets = len(regions), m
    demand: dict[str, Any] = {
        "form": form,
        "price": money * uniform(30, 70, markets),
        "quantity": quantity * uniform(10, 60, markets),
        "elasticity": uniform(0.3, 2, markets) if linear else uniform(1.1, 2.5, markets),
    }
    if m > 1 and linear and chance():  # with equal slopes, a convex program has the same answer
        demand["elasticity"] = (
            uniform(0.5, 2) * demand["price"] / demand["quantity"] * quantity / money
        )
        demand["substitutes"] = uniform(-0.2, 0.7)
    if len(regions) > 1 and chance(0.2):
        demand["quantity"][-1, -1] = 0.0
    open_ = chance(0.85, (n, m)) | (np.arange(n) == 0)[:, None]
    sizes = uniform(10, 60, (n, m))
    owner = random.integers(n, size=n) if chance() else np.arange(n)
    conduct = random.choice([0, 1, uniform()], (n, len(regions)) if chance() else (n, 1))
    scenario = {
        "time": 3,
        "firms": n,
        "commodities": m,
        "regions": regions,
        "hubs": hubs or None,
        "location": random.choice(regions + hubs, n).tolist(),
        "links": links,
        "demand": demand,
        "cost": {
            "per_unit": money * (uniform(5, 30, (n, m)) if chance(0.7) else np.full((n, m), 10.0)),
            "scale": quantity
            / money
            * np.where(chance(0.3, (n, m)), np.inf, uniform(1, 4, (n, m))),
            "per_increase": money * uniform(0, 6, (n, m)) * chance(0.7),
            "per_decrease": money * uniform(0, 3, (n, m)) * chance(0.7),
        },
        "capacity": quantity * np.where(open_ & chance(0.3, (n, m)), np.inf, open_ * sizes),
        "initial": quantity * uniform(0, 30, (n, m)) if chance(0.7) else "equilibrium",
        "owner": [f"group{k}" for k in owner],
        "conduct": conduct[owner],
        "shifts": {"swings": {"target": "demand.quantity", "noise": {"sigma": 0.15}}},
    }
    if "substitutes" in demand:
        scenario["shifts"] = {"boom": {"target": "demand.price", "growth": 0.05}}
    else:
        scenario["seed"] = seed
    if chance():
        scenario["bulk"] = uniform(0.5, 2, (n, m))
    if chance():
        scenario["tariff"] = money * uniform(0, 8, (n, *markets)) * chance(0.3, (n, *markets))
    if chance(0.3):
        scenario["tax"] = {"per_unit": money * uniform(-1, 4, (n, m)), "rate": uniform(0, 0.3)}
    if chance():
        use = uniform(0.2, 1, (n, m))
        scenario["shared"] = {"co2": {"use": use, "limit": quantity * use.sum() * uniform(3, 20)}}
    if chance(0.3):
        scenario["constraints"] = {"plant": {"use": 1, "limit": quantity * m * uniform(5, 30, n)}}
    if links and chance():
        scenario["shifts"]["cut"] = {"target": "links.*.cost", "start": 2, "add": 3 * money}
    return scenario
