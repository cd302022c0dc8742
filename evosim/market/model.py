"""One period's data and its answer. Named tuples, so that compiled code takes them as they are."""

from typing import Any, NamedTuple

import numpy as np

from evosim.vi.problem import Array

ABSENT = np.empty(0)  # a result that only some market structures have


class Market(NamedTuple):
    """n firms, m commodities and p constraints, as C-ordered float64 arrays of full shape."""

    elasticity: Array  # (m,) the paper's γ
    quantity: Array  # (m,) with `price`, the point that demand passes through
    price: Array  # (m,)
    per_unit: Array  # (n, m) b, with any tax per unit
    scale: Array  # (n, m) K
    cost_elasticity: Array  # (n, m) δ
    per_increase: Array  # (n, m) β above `previous`
    per_decrease: Array  # (n, m) β below it
    floor: Array  # (n, m)
    capacity: Array  # (n, m)
    use: Array  # (n, p, m) Ξ
    limit: Array  # (n, p) ζ, infinite where a firm is exempt
    previous: Array  # (n, m) a

    def without_costs_of_change(self) -> "Market":
        free = np.zeros_like(self.floor)
        return self._replace(per_increase=free, per_decrease=free)


class Equilibrium(NamedTuple):
    """A checked period. The field names are the trajectory's variables."""

    production: Array  # (n, m)
    price: Array  # (m,)
    profit: Array  # (n,)
    cost_of_change: Array  # (n, m)
    previous_production: Array  # (n, m)
    shadow_price: Array  # (n, p)
    capacity_shadow_price: Array  # (n, m)
    iterations: int
    residual: float
    nash_gap: float = 0.0  # what some firm gains by a long move; 0 in a Nash equilibrium
    shared_price: Array = ABSENT  # (k,)
    shared_usage: Array = ABSENT  # (k,)
    producer_price: Array = ABSENT  # (n, m)
    tax_revenue: Array = ABSENT  # (n, m)
    leader_residual: float = 0.0
    sales: Array = ABSENT  # (n, R, m)
    shipment: Array = ABSENT  # (n, links, m)
    flow: Array = ABSENT  # (links, m)
    link_price: Array = ABSENT  # (links,)
    added_capacity: Array = ABSENT  # (n, m), as are those that follow
    ordered_capacity: Array = ABSENT
    storage_level: Array = ABSENT
    storage_in: Array = ABSENT
    storage_out: Array = ABSENT
    cumulative_production: Array = ABSENT
    reserves_left: Array = ABSENT
    scarcity_rent: Array = ABSENT
    link_added_capacity: Array = ABSENT  # (links,)
    link_ordered_capacity: Array = ABSENT  # (links,)
    shared_bank: Array = ABSENT  # (k,)


class Names(NamedTuple):
    """The labels that messages need."""

    firm: tuple[str, ...]
    commodity: tuple[str, ...]
    constraint: tuple[str, ...]
    cap: tuple[str, ...] = ()
    region: tuple[str, ...] = ()
    hub: tuple[str, ...] = ()
    link: tuple[str, ...] = ()
    other_owners: tuple[str, ...] = ()  # those that are not firms


def in_period(values: np.ndarray, k: int) -> Any:
    """Period k of values behind a time axis, which has length 1 if they do not vary."""
    return values[min(k, len(values) - 1)]
