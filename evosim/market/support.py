"""The keys that each fast solver supports. A market with any other goes to the general one.

So a key that nobody adds to these lists costs speed, and never truth.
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
# A component that adds rows whatever is set, and that no fast solver knows.
_ALWAYS_GENERAL = {
    component.name
    for component in catalogue.COMPONENTS
    if component.always and component.add and _PERIOD_BY_PERIOD.isdisjoint(component.keys)
}


def unsupported(values: Mapping[str, Array]) -> list[str]:
    """The components that only a `Window` can describe, among those that these values set."""
    others = values.keys() - _PERIOD_BY_PERIOD
    if not others and not _ALWAYS_GENERAL:
        return []
    return [
        component.name
        for component in catalogue.COMPONENTS
        if component.name in _ALWAYS_GENERAL
        or (not others.isdisjoint(component.keys) and component.acts(values))
    ]
