"""One file a feature. Its `add` puts its variables and rows into a `Draft`, and returns a function
that reads its results back, or None if it is not in use. They are added in this order, and
docs/design.md says how to write one.
"""

from evosim.market.parts import caps, constraints, demand, network, owners, production

PARTS = (production, constraints, caps, network, demand, owners)
