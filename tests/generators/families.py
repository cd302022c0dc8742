"""Seeded random markets that are awkward on purpose. The tests use a sample of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

Scenario = dict[str, Any]


def ordinary(random: Generator, firms: int, commodities: int) -> Scenario:
    """Like the paper's generator, over three periods of shifts."""
    uniform = random.uniform
    shape = (firms, commodities)
    typical = uniform(1, 40, shape)
    constraints = {}
    for row in range(random.integers(0, 2 * commodities + 1)):
        use = uniform(0, 1, shape) * (random.random(shape) < 0.8)
        limit = (use * typical).sum(axis=1) * uniform(0.8, 1.5, firms)
        limit[random.random(firms) < 0.2] = np.inf
        constraints[f"row{row}"] = {"use": use, "limit": limit}
    shifts = {
        "demand": {"target": "demand.elasticity", "growth": uniform(0, 0.1)},
        "size": {"target": "demand.quantity", "noise": {"sigma": uniform(0, 0.3)}},
    }
    if constraints:
        shifts["limits"] = {"target": "constraints.*.limit", "growth": uniform(-0.2, 0.2)}
    return {
        "time": 3,
        "firms": firms,
        "commodities": commodities,
        "seed": int(random.integers(2**31)),
        "demand": {
            "elasticity": uniform(1.05, 2.5, commodities),
            "quantity": 1000.0 * firms,
            "price": 1.0,
        },
        "cost": {
            "per_unit": uniform(2, 20, shape),
            "scale": uniform(0.1, 10, shape),
            "elasticity": uniform(0.5, 2, shape),
            "per_change": uniform(0, 10, shape),
        },
        "initial": uniform(0, 50, shape) if random.random() < 0.7 else "equilibrium",
        "floor": 0.0,
        "capacity": np.where(random.random(shape) < 0.3, uniform(1, 60, shape), np.inf),
        "constraints": constraints,
        "shifts": shifts,
    }


def shape_of(scenario: Scenario) -> tuple[int, int]:
    return scenario["firms"], scenario["commodities"]


def inelastic(scenario: Scenario, random: Generator) -> None:
    firms, commodities = shape_of(scenario)
    if firms > 3:  # fewer may leave no equilibrium
        scenario["demand"]["elasticity"] = random.uniform(max(0.3, 2.5 / firms), 1, commodities)


def steep_and_flat_costs(scenario: Scenario, random: Generator) -> None:
    spread = np.exp(random.uniform(np.log(0.2), np.log(4), shape_of(scenario)))
    scenario["cost"]["elasticity"] = [spread, spread, 0.2, 4.0][random.integers(4)]


def constant_marginal_cost(scenario: Scenario, random: Generator) -> None:
    scenario["cost"]["scale"][random.random(shape_of(scenario)) < random.choice([0.5, 1])] = np.inf


def free_change(scenario: Scenario, random: Generator) -> None:
    scenario["cost"]["per_change"][random.random(shape_of(scenario)) < random.choice([0.5, 1])] = 0


def zero_capacity(scenario: Scenario, random: Generator) -> None:
    """Closes some outputs and some constraints, sparing enough firms to keep an equilibrium."""
    firms = scenario["firms"]
    may_close = np.arange(firms) >= (firms + 1) // 2
    scenario["capacity"][(random.random(shape_of(scenario)) < 0.5) & may_close[:, None]] = 0
    for constraint in scenario["constraints"].values():
        constraint["limit"][(random.random(firms) < 0.15) & may_close] = 0


def duplicated_constraints(scenario: Scenario, random: Generator) -> None:
    rows = scenario["constraints"]
    rows["all"] = {
        "use": np.ones(shape_of(scenario)),
        "limit": random.uniform(5, 60, shape_of(scenario)[0]),
    }
    originals = list(rows.values())
    for copy in range(random.integers(1, 5)):
        one, other = (originals[k] for k in random.integers(len(originals), size=2))
        factor = random.choice([1, 1, 3.7])
        rows[f"copy{copy}"] = {key: factor * one[key] for key in one}
        rows[f"sum{copy}"] = {key: one[key] + other[key] for key in one}


def infeasible_start(scenario: Scenario, random: Generator) -> None:
    scenario["initial"] = random.uniform(60, 2000, shape_of(scenario))
    scenario["capacity"] = np.minimum(scenario["capacity"], 59.0)


def standstill(scenario: Scenario, random: Generator) -> None:
    scenario["shifts"] = {}


def rescale(scenario: Scenario, quantity: float, money: float) -> None:
    """Change the units: outputs grow by `quantity`, and prices by `money`."""
    demand = scenario["demand"]
    cost = scenario["cost"]
    demand["quantity"] = demand["quantity"] * quantity
    demand["price"] = demand["price"] * money
    cost["per_unit"] = cost["per_unit"] * money
    cost["per_change"] = cost["per_change"] * money
    cost["scale"] = cost["scale"] * quantity / money ** cost["elasticity"]
    for key in ("initial", "floor", "capacity"):
        if not isinstance(scenario[key], str):
            scenario[key] = scenario[key] * quantity
    for constraint in scenario["constraints"].values():
        constraint["limit"] = constraint["limit"] * quantity


def other_units(scenario: Scenario, random: Generator) -> None:
    rescale(scenario, random.choice([1e-6, 1e6]), random.choice([1e-4, 1e4]))


TWISTS: dict[str, Callable[[Scenario, Generator], None]] = {
    twist.__name__: twist
    for twist in (
        inelastic,
        steep_and_flat_costs,
        constant_marginal_cost,
        free_change,
        zero_capacity,
        duplicated_constraints,
        infeasible_start,
        standstill,
        other_units,
    )
}
FAMILIES = ("one_firm", "one_commodity", *TWISTS, "mixed")


def market(family: str, seed: int, most_firms: int = 40, most_commodities: int = 8) -> Scenario:
    """A scenario with that family's twist; `mixed` has each twist with probability 0.4."""
    random = np.random.default_rng([FAMILIES.index(family), seed])
    firms = round(most_firms ** random.random())
    firms = {"one_firm": 1, "inelastic": max(firms, 4)}.get(family, firms)
    commodities = 1 if family == "one_commodity" else int(random.integers(1, most_commodities + 1))
    scenario = ordinary(random, firms, commodities)
    for name, twist in TWISTS.items():
        if name == family or (family == "mixed" and random.random() < 0.4):
            twist(scenario, random)
    return scenario
