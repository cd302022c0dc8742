"""Seeded random markets with market structure, on top of the awkward ones in `families`."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from tests.generators import families
from tests.generators.families import Scenario, shape_of


def linear_demand(scenario: Scenario, random: Generator) -> None:
    """Through a point near where the market would otherwise settle."""
    firms, commodities = shape_of(scenario)
    linear = random.random(commodities) < 0.6
    demand = scenario["demand"]
    demand["form"] = np.where(linear, "linear", "isoelastic")
    demand["quantity"] = np.where(linear, firms * random.uniform(2, 30), demand["quantity"])
    demand["price"] = np.where(linear, random.uniform(5, 30, commodities), demand["price"])


def owners(scenario: Scenario, random: Generator) -> None:
    """Some own several firms from the start, and some firms change hands."""
    firms = scenario["firms"]
    least = min(firms, 4) if np.min(scenario["demand"]["elasticity"]) < 1 else 1
    count = random.integers(max(least, firms // 2) if least > 1 else 1, firms + 1)
    scenario["owner"] = [f"group{k}" for k in random.permutation(firms) % count]
    scenario["shifts"]["break_up"] = {
        "target": "owner",
        "firm": "firm1",
        "start": 2,
        "set": "independent",
    }
    if least == 1:
        scenario["shifts"]["merger"] = {
            "target": "owner",
            "firm": f"firm{firms}",
            "start": 3,
            "set": "group0",
        }


def _by_owner(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """The same value for firms that ever share an owner."""
    if "owner" not in scenario:
        return values
    groups = np.array([int(name.removeprefix("group")) for name in scenario["owner"]])
    return values[np.where(groups == groups[-1], 0, groups)]


def conduct(scenario: Scenario, random: Generator) -> None:
    firms = scenario["firms"]
    mixed = random.choice([0, 1, random.random(), random.random()], firms)
    scenario["conduct"] = _by_owner(scenario, mixed if random.random() < 0.7 else np.zeros(firms))


def taxes(scenario: Scenario, random: Generator) -> None:
    shape = shape_of(scenario)
    rate = _by_owner(scenario, random.uniform(-0.2, 0.6, shape))
    scenario["tax"] = {"per_unit": random.uniform(-1, 5, shape), "rate": rate}
    scenario["shifts"]["duty"] = {"target": "tax.per_unit", "start": 2, "add": random.uniform(0, 2)}


def caps(scenario: Scenario, random: Generator) -> None:
    shape = shape_of(scenario)
    shared = {}
    for cap in range(random.integers(1, 4)):
        use = random.uniform(0, 1, shape) * (random.random(shape) < 0.8)
        shared[f"cap{cap}"] = {"use": use, "limit": 0.1 + use.sum() * random.uniform(1, 20)}
    if random.random() < 0.2:
        shared["copy"] = {key: 2.5 * value for key, value in shared["cap0"].items()}
    scenario["shared"] = shared
    scenario["shifts"]["caps"] = {"target": "shared.*.limit", "growth": random.uniform(-0.3, 0.1)}


def uneven_change(scenario: Scenario, random: Generator) -> None:
    for key in ("per_increase", "per_decrease"):
        scenario["cost"][key] = scenario["cost"]["per_change"] * random.uniform(
            0, 2, shape_of(scenario)
        )


def entry_and_exit(scenario: Scenario, random: Generator) -> None:
    firms = scenario["firms"]
    if firms > 7:
        scenario["entry"] = {f"firm{firms}": 2}
        scenario["exit"] = {f"firm{firms - 1}": 3}


FEATURES: dict[str, Callable[[Scenario, Generator], None]] = {
    feature.__name__: feature
    for feature in (linear_demand, owners, conduct, taxes, caps, uneven_change, entry_and_exit)
}
KINDS = (*FEATURES, "mixed", "leader")


def capped_and_owned(scenario: Scenario) -> Scenario:
    """Give each owner four firms, and cap their output well below what they would make."""
    firms, commodities = shape_of(scenario)
    shared = {"co2": {"use": np.linspace(0.5, 1.5, firms), "limit": 4.0 * firms * commodities}}
    shifts = scenario["shifts"] | {"cap": {"target": "shared.co2.limit", "growth": -0.01}}
    owner = [f"group{k // 4}" for k in range(firms)]
    return scenario | {"owner": owner, "shared": shared, "shifts": shifts}


def market(kind: str, seed: int, most_firms: int = 40, most_commodities: int = 6) -> Scenario:
    """A scenario with that feature, and each other one with probability 0.5 or 0.25."""
    random = np.random.default_rng([99, KINDS.index(kind), seed])
    fewest = {"entry_and_exit": 8, "leader": 2}.get(kind, 1)
    firms = max(round(most_firms ** random.random()), fewest)
    scenario = families.ordinary(random, firms, int(random.integers(1, most_commodities + 1)))
    for name, twist in families.TWISTS.items():
        if name != "other_units" and random.random() < 0.25:
            twist(scenario, random)
    for name, feature in FEATURES.items():
        if name == kind or random.random() < (0.5 if kind == "mixed" else 0.25):
            feature(scenario, random)
    if kind == "leader":
        scenario |= {"leader": "firm1", "shared": None}
        scenario["shifts"].pop("caps", None)
        if "conduct" in scenario:
            leading = _by_owner(scenario, np.arange(firms))
            scenario["conduct"][leading == leading[0]] = 1
    return scenario
