"""Whether a solution of the inequality is a Nash equilibrium.

The inequality says only that no short move pays. Costs are convex, but revenue need not be concave,
so a long move still may. Both searches skip the owners whose revenue is concave as far as they
could go, look for peaks along the sales of the rest, and count only a feasible move. That much is
in `common`.

They differ in what one trial costs. `in_period` has a formula for an owner's profit, so it tries
thousands of outputs at once, and needs no solver. `in_window` must plan the owner's shipments,
stocks and later periods afresh for each trial, so it makes a few dozen, and imports the sparse
solver. That is why it is not imported here.
"""
