"""Seeded random merit orders: one commodity, from plants with constant costs and capacities.

They are nearly linear programs, full of ties, and some have no equilibrium.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from tests.generators.families import Scenario

# Wind, nuclear, lignite, coal, gas and oil: a cost, and emissions per unit.
COSTS = np.array([0.0, 8.0, 22.0, 30.0, 55.0, 110.0])
EMISSIONS = np.array([0.0, 0.0, 1.1, 0.85, 0.37, 0.65])
ELASTICITIES = (0.05, 0.1, 0.2, 0.5, 1.0, 1.5)


def _demand(random: Generator, quantity: float) -> dict[str, Any]:
    form = "linear" if random.random() < 0.3 else "isoelastic"
    elasticity = float(random.choice(ELASTICITIES))
    return {"form": form, "price": 50.0, "quantity": quantity, "elasticity": elasticity}


def _costs(random: Generator, fuels: np.ndarray) -> dict[str, Any]:
    """Plants of one fuel tie, unless their efficiencies differ."""
    plants = len(fuels)
    differs = random.random(plants) < random.choice([0, 0.5, 1])
    per_unit = COSTS[fuels] * np.where(differs, random.uniform(0.8, 1.2, plants), 1)
    cost = {"per_unit": per_unit[:, None]}
    if random.random() < 0.5:
        slow = (fuels > 0)[:, None] * random.choice([1.0, 5.0, 20.0])
        uneven = {"per_increase": slow, "per_decrease": slow / 2}
        cost |= uneven if random.random() < 0.5 else {"per_change": slow}
    return cost


def _market_power(scenario: Scenario, random: Generator) -> None:
    """Owners, their conduct, and perhaps a merger of two of them."""
    plants = scenario["firms"]
    groups = np.arange(plants)
    if random.random() < 0.6:
        groups = random.integers(0, random.integers(2, plants + 1), plants)
        scenario["owner"] = [f"group{k}" for k in groups]
    choices = [[0.0], [0.0], [0.2], [0.2], [1.0], [0.0, 0.2, 1.0]][random.integers(6)]
    conduct = random.choice(choices, plants)[groups]
    if random.random() < 0.3:
        merging = np.isin(groups, random.choice(groups, 2, replace=False))
        conduct[merging] = conduct[merging].max()  # an owner has one view of the market
        firms = [f"firm{k + 1}" for k in np.flatnonzero(merging)]
        scenario["shifts"]["merger"] = {"target": "owner", "firm": firms, "start": 2, "set": "new"}
    scenario["conduct"] = conduct


def _caps(scenario: Scenario, random: Generator, fuels: np.ndarray, usual: np.ndarray) -> None:
    """Up to three of: an emissions cap, a quota on one fuel, and a least share for wind."""
    uses = {
        "emissions": EMISSIONS[fuels],
        "quota": 1.0 * (fuels == random.choice(fuels)),
        "wind_share": random.choice([0.1, 0.3]) - (fuels == 0),
    }
    shared = {}
    for name in random.permutation(list(uses))[: random.integers(4)]:
        use = uses[name]
        limit = float(np.maximum(use, 0) @ usual * random.uniform(0.3, 1.2))
        if name == "wind_share" and (fuels == 0).any() and random.random() < 0.5:
            limit = 0.0
        shared[str(name)] = {"use": use[:, None], "limit": limit}
    if shared:
        scenario["shared"] = shared
        growth = random.uniform(-0.3, 0.1)
        scenario["shifts"]["caps"] = {"target": "shared.*.limit", "growth": growth}


def market(seed: int) -> Scenario:
    """Three periods of 2 to 30 plants."""
    random = np.random.default_rng([77, seed])
    plants = round(2 * 15 ** random.random())
    fuels = random.integers(0, len(COSTS), plants)
    size = random.choice([100.0, 200.0, 600.0, 800.0, 1200.0], plants)
    load = random.uniform(0.3, 1.1)
    capacity = size.copy()
    if random.random() < 0.15:  # a plant that is out of service, or one without a limit
        plant = random.integers(plants)
        capacity[plant] = np.inf if fuels[plant] and random.random() < 0.5 else 0.0
    scenario: Scenario = {
        "time": 3,
        "firms": plants,
        "commodities": 1,
        "seed": seed,
        "demand": _demand(random, load * size.sum()),
        "cost": _costs(random, fuels),
        "capacity": capacity[:, None],
        "shifts": {"load": {"target": "demand.quantity", "noise": {"sigma": 0.15}}},
    }
    if random.random() < 0.15:  # nuclear plants must run
        scenario["floor"] = np.where(fuels == 1, 0.4 * np.minimum(size, capacity), 0)[:, None]
    if random.random() < 0.4:
        scenario["initial"] = (size * np.clip(random.uniform(-0.3, 1.3, plants), 0, 1))[:, None]
    if (fuels == 0).any() and random.random() < 0.4:
        wind = [f"firm{k + 1}" for k in np.flatnonzero(fuels == 0)]
        left = float(random.choice([0, 0.3, 1.5]))
        weather = {"target": "capacity", "firm": wind, "start": 3, "times": left}
        scenario["shifts"]["weather"] = weather
    _market_power(scenario, random)
    _caps(scenario, random, fuels, load * size)
    return scenario
