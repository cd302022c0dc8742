"""The random markets of the paper's section 7, and a period as the solver sees it."""

from typing import Any

import numpy as np

from evosim.market.model import Market
from evosim.scenario.configuration import configure
from evosim.scenario.values import random_markets

SHAPES = ((200, 5), (25, 40), (5, 200))  # firms and commodities


def growing_market(firms: int, commodities: int, **changes: Any) -> dict[str, Any]:
    """The paper's random market, its elasticities and limits growing 1% a period."""
    shifts = {
        "demand": {"target": "demand.elasticity", "growth": 0.01},
        "limits": {"target": "constraints.*.limit", "growth": 0.01},
    }
    size = {"firms": firms, "commodities": commodities, "time": 4}
    return {"generator": "paper", "floor": -np.inf, "shifts": shifts} | size | changes


def growing_arrays(firms: int, commodities: int) -> dict[str, Any]:
    """The same market as a mapping of arrays, with a named constraint and a shift for each row."""
    scenario = growing_market(firms, commodities)
    del scenario["generator"], scenario["shifts"]["limits"]
    drawn = {key: values[0] for key, values in random_markets.draw(firms, commodities, 0).items()}
    use = drawn.pop("constraints.*.use")
    limit = drawn.pop("constraints.*.limit")
    drawn["demand.quantity"] = drawn["demand.quantity"].repeat(commodities)
    for key, values in drawn.items():
        section, _, name = key.rpartition(".")
        (scenario.setdefault(section, {}) if section else scenario)[name] = values
    scenario["constraints"] = {
        f"c{k}": {"use": use[:, k].copy(), "limit": limit[:, k].copy()} for k in range(len(limit.T))
    }
    for name in scenario["constraints"]:
        scenario["shifts"][name] = {"target": f"constraints.{name}.limit", "growth": 0.01}
    return scenario


def first_market(scenario: Any) -> Market:
    """The first period of a scenario that gives `initial`, as the solver sees it."""
    resolved = configure(scenario, []).resolve().scenario
    assert resolved.initial is not None
    _, market, _ = next(next(resolved.blocks()).markets())
    return market._replace(previous=market.previous + resolved.initial)
