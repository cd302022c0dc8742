"""What each period records of how it was solved. docs/topics/method.md describes the routes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evosim.market.declaration import (
    Component,
    Result,
)

if TYPE_CHECKING:
    pass


# The kernels of the paper's market, the shortcut for small markets, the general solver, and the
# search for a leader's output over any of those. A period taken over from an older file has ''.
ROUTES = ("kernels", "shortcut", "general", "leader", "")


def _steps(kind: str, long_name: str) -> Result:
    return Result(f"{kind}_steps", (), long_name, dtype=int)


COMPONENT = Component(
    "solver",
    results=(
        Result("iterations", (), "solver iterations", dtype=int),
        Result("residual", (), "unit-free optimality residual"),
        Result("nash_gap", (), "gain from the best deviation found, 0 in a Nash equilibrium"),
        Result(
            "solver_route",
            (),
            "what solved the period",
            dtype=object,
            before_added="",
            texts=ROUTES,
        ),
        _steps("newton", "SCD semismooth* Newton steps"),
        _steps("fallback", "splitting or descent steps"),
        _steps("interior", "interior-point steps"),
        _steps("pivot", "pivoting steps"),
    ),
    always=True,
)
