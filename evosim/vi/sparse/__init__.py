"""Separable inequalities with linear rows: 0 ∈ f(z) + Aᵀλ + ∂q(z) and Az = b.

q has one kink and two bounds a variable. SCD Newton steps land on those exactly, and interior steps
bring them near enough to do so. Start reading at `solver`. Importing these files loads numba.

All of them use these words:

    force      a term of f(z) + Aᵀλ + ∂q(z). In a market it is a marginal loss.
    price      an entry of λ, the multiplier of a row
    gap        an entry of b - Az
    pinned     on a kink or a bound, and to stay there during a step. Other variables are free.
    imbalance  how far a variable's entry of f must rise for the forces on it to cancel
    coupling   the part of ∇f that is off its diagonal
"""
