"""What `accounts`, `selling` and `plans` test themselves: demand, sellers, time and the solver."""

from evosim.analysis.checking.line import Line

LINE = Line(
    inputs=(
        *("demand_form", "demand_intercept", "demand_slope", "demand_substitutes"),
        *("demand_elasticity", "demand_quantity", "demand_price"),
        *("conduct", "owner", "leader"),
        *("duration", "interest", "foresight", "replan"),
    ),
    results=(
        *("price", "sales", "profit", "residual", "nash_gap", "leader_residual"),
        # These say how a period was solved, and claim nothing about its equilibrium.
        *("solver_route", "iterations"),
        *("newton_steps", "fallback_steps", "interior_steps", "pivot_steps"),
    ),
)
