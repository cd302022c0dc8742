"""Separable inequalities with linear rows: 0 ∈ f(z) + Aᵀλ + ∂q(z) and Az = b.

q has one kink and two bounds a variable. SCD Newton steps land on those exactly, and interior steps
bring them near enough to do so. Importing these files loads numba.
"""
