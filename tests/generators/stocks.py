"""Seeded markets with memory: two for timing, and awkward ones for the reliability run."""

from typing import Any

import numpy as np

from tests.generators import networks
from tests.generators.families import Scenario
from tests.judges.windows import unforeseen


def rolling_network(foresight: int = 4, periods: int = 16) -> Scenario:
    """Twelve firms in twenty regions, with reserves and investment."""
    scenario = networks.trade(12, 20, periods)
    random = np.random.default_rng(1)
    return scenario | {
        "foresight": foresight,
        "interest": 0.05,
        "reserves": scenario["capacity"] * periods * random.uniform(0.4, 1.2, 12),
        "investment": {"cost": random.uniform(4, 12, 12), "delay": 1, "depreciation": 0.04},
    }


def hourly_power(hours: int = 8760, foresight: int = 48, replan: int = 24) -> Scenario:
    """Price-taking plants with ramp limits, a fifth of them wind, and a battery."""
    random = np.random.default_rng(2)
    hour = np.arange(hours)
    plants = 100
    windy = np.arange(plants) < 20
    size = random.uniform(50, 400, plants)
    weather = np.convolve(random.normal(size=hours + 47), np.hanning(48), "valid") / 4
    load = 1 + 0.2 * np.sin(2 * np.pi * (hour - 9) / 24) + 0.1 * np.cos(2 * np.pi * hour / 8760)
    wind = np.where(windy, (1 / (1 + np.exp(0.5 - weather)))[:, None], 1.0)

    def with_battery(values: Any, battery: float) -> Any:
        return np.append(values, battery)

    return {
        "time": hours,
        "firms": plants + 1,
        "conduct": 0,
        "foresight": foresight,
        "replan": replan,
        "demand": {
            "form": "linear",
            "price": 60,
            "elasticity": 0.1,
            "quantity": 0.6 * size.sum() * load[:, None],
        },
        "cost": {
            "per_unit": with_battery(np.where(windy, 0.0, random.uniform(10, 120, plants)), 0),
            "per_change": with_battery(np.where(windy, 0.0, random.uniform(0, 8, plants)), 0),
        },
        "capacity": with_battery(size, 0),
        "availability": np.hstack([wind, np.ones((hours, 1))])[..., None],
        "max_increase": with_battery(
            np.where(windy, np.inf, size * random.uniform(0.1, 0.6, plants)), np.inf
        ),
        "initial": with_battery(0.5 * size, 0),
        "storage": {"capacity": with_battery(0 * size, 4000), "rate": 1000, "efficiency": 0.9},
    }


def awkward(seed: int, form: str = "linear", quantity: float = 1, money: float = 1) -> Scenario:
    """An awkward network, in which each kind of memory has a chance too."""
    scenario = networks.awkward(seed, form, quantity, money)
    random = np.random.default_rng([12, seed])
    uniform = random.uniform
    shape = (scenario["firms"], scenario["commodities"])

    def chance(share: float = 0.5, shape: Any = None) -> Any:
        return random.random(shape) < share

    def some(values: Any, otherwise: float) -> Any:
        """The first firm is spared, so that isoelastic demand always has a supply."""
        return np.where(chance(0.6, shape) & (np.arange(shape[0]) > 0)[:, None], values, otherwise)

    foresight = int(random.integers(1, 6))
    scenario |= {"time": 5, "foresight": "all" if foresight == 5 else foresight}
    scenario |= {"interest": uniform(0, 0.1) * chance(), "duration": random.choice([0.5, 1, 1, 5])}
    if foresight > 2 and chance(0.3):
        scenario["replan"] = 2
    if "swings" in scenario["shifts"] and chance(0.8):
        del scenario["seed"]
        scenario["shifts"]["swings"] = {
            "target": "demand.quantity",
            "cycle": {"amplitude": 0.3, "period": 3},
        }
    if chance():
        scenario["max_increase"] = some(quantity * uniform(1, 10, shape), np.inf)
    if chance():
        scenario["availability"] = some(
            uniform(0, 1.2, (5, *shape)).clip(0.15, 1) * chance(0.9, (5, *shape)), 1.0
        )
    if chance():
        scenario["reserves"] = some(quantity * scenario["duration"] * uniform(0, 80, shape), np.inf)
    if chance():
        scenario["investment"] = {
            "cost": some(money * uniform(1, 12, shape), np.inf),
            "limit": some(quantity * uniform(1, 10, shape), np.inf),
            "delay": random.integers(0, 3, shape),
            "depreciation": uniform(0, 0.1) * chance(),
        }
    if chance(0.3):
        for link in scenario["links"].values():
            link["investment"] = {"cost": money * uniform(0.5, 5), "delay": int(random.integers(2))}
    if chance():
        capacity = some(quantity * uniform(5, 40, shape), 0.0)
        if "tariff" in scenario:
            for firm, place in enumerate(scenario["location"]):
                if place in scenario["regions"]:  # a store may buy there
                    scenario["tariff"][firm, scenario["regions"].index(place)] = 0
        scenario["storage"] = {
            "capacity": capacity,
            "rate": some(quantity * uniform(2, 10, shape), np.inf),
            "initial": capacity * uniform(0, 1) * chance(),
            "efficiency": some(uniform(0.8, 1, shape), 1.0),
            "loss": uniform(0, 0.05) * chance(),
            "cost": money * uniform(0, 1) * chance(),
        }
    if "shared" in scenario and chance():
        scenario["shared"]["co2"]["banking"] = True
        scenario["shifts"]["tighter"] = {"target": "shared.co2.limit", "growth": -0.2}
    if chance(0.3):
        shock = {"target": "cost.per_unit", "firm": "firm1", "start": 3, "add": 10 * money}
        scenario["shifts"]["shock"] = shock | {"surprise": True}
    return scenario


def judgeable(seed: int, form: str, quantity: float = 1, money: float = 1) -> Scenario:
    """Best responses need whole plans, so under isoelastic demand firms see one period or all."""
    scenario = awkward(seed, form, quantity, money)
    if form != "linear" and scenario["foresight"] != 1:
        scenario["foresight"] = "all"
        scenario["shifts"] = {k: v for k, v in scenario["shifts"].items() if not unforeseen(v)}
        for key in ("replan", "seed"):
            scenario.pop(key, None)
    return scenario
