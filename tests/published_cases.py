"""Test problems from the literature, with the figures published for them.

`source` is where the published figures were seen. `production`, `price`, `shared_price` and
`leader_profit` were computed by a general solver, apart from this project's code.
"""

from dataclasses import dataclass, field


@dataclass
class Case:
    scenario: dict
    production: list
    price: float
    published: list = field(default_factory=list)
    precision: float = 0.0  # of the published figures
    source: str = ""


def market(demand, per_unit, scale=None, elasticity=1, **rest):
    cost = {"per_unit": per_unit, "scale": scale, "elasticity": elasticity}
    return {"firms": len(per_unit), "initial": 0, "demand": demand, "cost": cost, **rest}


def five_firms(**rest):
    """Murphy, Sherali and Soyster's oligopoly."""
    demand = {"elasticity": 1.1, "quantity": 5000}
    return market(demand, [10, 8, 6, 4, 2], 5, [1.2, 1.1, 1, 0.9, 0.8], **rest)


CASES = {
    "mss5_cournot": Case(
        five_firms(),
        [36.932511, 41.818142, 43.706579, 42.65924, 39.178953],
        18.300581,
        [36.912, 41.842, 43.705, 42.665, 39.182],
        0.024,  # the published vector is itself this far off
        "andrespty/GNEProblems",
    ),
    "compecon_alpha0.625": Case(
        market({"elasticity": 1.6, "quantity": 1}, [0, 0], [1 / 0.6, 1.25]),
        [0.839568, 0.688796],
        0.767111,
        [0.8396, 0.6888],
        5e-5,
        "a textbook example, second-hand",
    ),
}
