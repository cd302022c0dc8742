"""One file a feature. Its `add` puts its variables and rows into a `Draft`, and returns a function
that reads its results back. They are added in this order, and docs/design.md says how to write one.
"""

from evosim.market.parts import caps, constraints, demand, owners, production

PARTS = (production, constraints, caps, demand, owners)
