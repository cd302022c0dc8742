"""`ds.evosim.check()`, which shares no code with the solver that it checks."""
