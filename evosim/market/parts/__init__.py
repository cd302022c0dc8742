"""One file a feature. Its `add` puts its variables and rows into a `Draft`, and returns a function
that reads its results back, or None if it is not in use. They are added in this order, and
docs/design.md says how to write one.
"""

from evosim.market.parts import (
    banking,
    caps,
    constraints,
    demand,
    investment,
    network,
    owners,
    production,
    reserves,
    storage,
)

PARTS = (
    investment,
    production,
    constraints,
    caps,
    banking,
    reserves,
    storage,
    network,
    demand,
    owners,
)
