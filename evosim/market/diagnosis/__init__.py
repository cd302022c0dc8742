"""Why a period has no equilibrium: no feasible output, no price, a clash, or a long move."""
