"""`vi.solve`: any inequality, given by a function f and a convex term."""
