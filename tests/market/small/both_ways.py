"""Solves each period of a small market by the shortcut and by the general solver."""

import time
from contextlib import suppress
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import evosim
from evosim.market.industry import Industry, Structure
from evosim.market.model import Equilibrium, Market
from evosim.market.solver import PeriodSolver
from tests.generators import merit_orders, structures
from tests.generators.families import Scenario

KINDS = [kind for kind in structures.KINDS if kind != "leader"]
FAMILIES = {
    "market structure": lambda seed: structures.market(KINDS[seed % len(KINDS)], seed, 16, 4),
    "merit orders": merit_orders.market,
}
RESULTS = {
    "quantity": ("production", "shared_usage"),
    "price": ("price", "producer_price", "shadow_price", "capacity_shadow_price", "shared_price"),
    "money": ("profit", "cost_of_change", "tax_revenue"),
}


class Pair(NamedTuple):
    """One period, by the shortcut and by the general solver. None is no answer."""

    quick: Equilibrium | None
    general: Equilibrium | None
    seconds: tuple[float, float]

    def difference(self) -> float:
        """The largest, over the market's quantity, price or revenue."""
        assert self.quick and self.general
        quantity = np.abs(self.general.production).sum() or 1.0
        price = max(np.abs(getattr(self.general, k)).max(initial=0) for k in RESULTS["price"])
        sizes = {"quantity": quantity, "price": price, "money": quantity * price}
        return max(
            np.abs(getattr(self.quick, name) - getattr(self.general, name)).max(initial=0) / size
            for kind, size in sizes.items()
            for name in RESULTS[kind]
        )


def pairs(scenario: Scenario) -> list[Pair]:
    """Each period of the run that is offered to the shortcut, solved both ways from one start."""
    found = []
    shortcut = PeriodSolver._small

    def both(solver: PeriodSolver, market: Market, structure: Structure, *start: Any) -> Any:
        if not solver._shortcut(market, structure):
            return None
        began = time.perf_counter()
        quick = shortcut(solver, market, structure, *start)
        general = None
        between = time.perf_counter()
        with suppress(evosim.EquilibriumError):
            general = solver._general(Industry.of(market, structure), *start)
        seconds = between - began, time.perf_counter() - between
        found.append(Pair(quick, general, seconds))
        return quick

    with patch.object(PeriodSolver, "_small", both), suppress(evosim.EvosimError):
        evosim.simulate(scenario)
    return found
