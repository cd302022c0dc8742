"""The components and keys that the fast solvers support.

A market with any other goes to the general solver. So what nobody adds to these lists costs speed,
and never truth.
"""

from collections.abc import Mapping

from evosim.market import catalogue
from evosim.vi.problem import Array

# The paper's market, on the kernels of `compiled/`. A tax per unit is only a cost to them.
PLAIN = frozenset(
    {
        *("demand.elasticity", "demand.quantity", "demand.price"),
        *("cost.per_unit", "cost.scale", "cost.elasticity", "tax.per_unit"),
        *("cost.per_change", "cost.per_increase", "cost.per_decrease"),
        *("floor", "capacity", "constraints.*.use", "constraints.*.limit"),
    }
)
# What a `Structure` holds besides. A period in which these do nothing is plain, and a small one is
# offered to `small/`. `leader/` searches over either, or over the general solver.
STRUCTURE = frozenset(
    {
        *("demand.form", "demand.intercept", "demand.slope"),
        *("conduct", "owner", "leader", "tax.rate", "shared.*.use", "shared.*.limit"),
    }
)
# What `myopic.py` turns into bounds and costs for any of those, while firms do not look ahead.
MYOPIC = ("duration", "availability", "max_increase", "max_decrease", "reserves")
_PERIOD_BY_PERIOD = frozenset({*PLAIN, *STRUCTURE, *MYOPIC})
# The components that declare those keys. Any other is unsupported, whatever switches it on.
_COMPONENTS = frozenset(
    {
        *("demand", "production", "constraints", "solver"),
        *("owner", "leader", "tax", "shared"),
        *("duration", "ramps", "reserves"),
    }
)
_OTHER_COMPONENTS = [each for each in catalogue.COMPONENTS if each.name not in _COMPONENTS]


def unsupported(values: Mapping[str, Array]) -> list[str]:
    """The components that only a `Window` can describe, among those that these values set."""
    other_keys = values.keys() - _PERIOD_BY_PERIOD
    return [
        component.name
        for component in (catalogue.COMPONENTS if other_keys else _OTHER_COMPONENTS)
        if component.acts(values)
        and (component.name not in _COMPONENTS or not other_keys.isdisjoint(component.keys))
    ]
