"""One period's data, as a named tuple that compiled code takes as it is, and its answer."""

from types import SimpleNamespace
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


class Route:
    """What solved a period. These are numbers, since text would break arithmetic on a Dataset."""

    KERNELS = 1  # those of the paper's market
    SHORTCUT = 2  # for small markets
    GENERAL = 3
    LEADER = 4  # the search for a leader's output, over the last two


class Equilibrium(SimpleNamespace):
    """A checked period: each result, under the name that its component declares.

    Those below are what every solver gives, or may leave at their defaults. `get` reads the rest.
    """

    production: Array  # (n, m)
    price: Array  # (m,), or with regions (R, m)
    profit: Array  # (n,)
    cost_of_change: Array  # (n, m)
    previous_production: Array  # (n, m)
    shadow_price: Array  # (n, p)
    capacity_shadow_price: Array  # (n, m)
    iterations: int
    residual: float
    solver_route: int
    newton_steps: int = 0  # these four add up to `iterations`
    fallback_steps: int = 0
    interior_steps: int = 0
    pivot_steps: int = 0
    nash_gap: float = 0.0  # what some firm gains by a long move; 0 in a Nash equilibrium
    leader_residual: float = 0.0
    shared_price: Array = ABSENT  # (k,)

    def get(self, name: str) -> Array:
        """A result that only some markets have. It is empty in the others."""
        return getattr(self, name, ABSENT)

    def updated(self, **results: Any) -> "Equilibrium":
        return Equilibrium(**(vars(self) | results))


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
