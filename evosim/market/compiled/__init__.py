"""The tuned kernels for the paper's market: no owners, caps or linear demand.

The paper's two steps are in `approximation` and `newton`. `iteration` repeats them in one compiled
call, `problem` offers them to the `vi` driver, and `solver` chooses between those two.

Shapes are given for n firms, m commodities and p constraints. An output is *pinned* while it rests
on its kink or on a bound, and *free* otherwise. A *row* is one of a firm's constraints Ξx ≤ ζ, and
its *price* is its multiplier μ.
"""
