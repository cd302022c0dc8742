"""One period: its demand and costs, the compiled solver steps and the equilibrium check."""
