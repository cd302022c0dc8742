"""What each period records of how it was solved. docs/topics/method.md describes the routes."""

from __future__ import annotations

from evosim.market.declaration import (
    Component,
    Result,
)

_LEGEND = "1 kernels, 2 shortcut, 3 general, 4 leader, 0 not recorded"


def _steps(kind: str, long_name: str) -> Result:
    return Result(f"{kind}_steps", (), long_name, dtype=int)


COMPONENT = Component(
    "solver",
    results=(
        Result("iterations", (), "solver iterations", dtype=int),
        Result("residual", (), "unit-free optimality residual"),
        Result("nash_gap", (), "gain from the best deviation found, 0 in a Nash equilibrium"),
        Result("solver_route", (), f"what solved the period: {_LEGEND}", dtype=int),
        _steps("newton", "SCD semismooth* Newton steps"),
        _steps("fallback", "splitting or descent steps"),
        _steps("interior", "interior-point steps"),
        _steps("pivot", "pivoting steps"),
    ),
    always=True,
)
