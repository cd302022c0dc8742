"""From a period's arrays, or a window's, to a checked equilibrium.

`formulas`, `demand` and `industry` state the model. `solver` is the way in for a single period, and
`planner` for periods that are planned together.
"""
