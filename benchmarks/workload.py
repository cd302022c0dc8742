"""The four-period workload, and what every benchmark needs to time it."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from evosim.market.model import Market
from evosim.scenario.configuration import configure
from evosim.scenario.values import random_markets
from evosim.vi.problem import Array

SHAPES = ((200, 5), (25, 40), (5, 200))
Outcome = TypeVar("Outcome")


def growing_market(firms: int, commodities: int, **changes: Any) -> dict[str, Any]:
    """The paper's random market, its elasticities and limits growing 1% a period."""
    shifts = {
        "demand": {"target": "demand.elasticity", "growth": 0.01},
        "limits": {"target": "constraints.*.limit", "growth": 0.01},
    }
    size = {"firms": firms, "commodities": commodities, "time": 4}
    return {"generator": "paper", "floor": -np.inf, "shifts": shifts} | size | changes


def growing_arrays(firms: int, commodities: int) -> dict[str, Any]:
    """The same market as a mapping of arrays, with a named constraint and a shift for each row."""
    scenario = growing_market(firms, commodities)
    del scenario["generator"], scenario["shifts"]["limits"]
    drawn = {key: values[0] for key, values in random_markets.draw(firms, commodities, 0).items()}
    use = drawn.pop("constraints.*.use")
    limit = drawn.pop("constraints.*.limit")
    drawn["demand.quantity"] = drawn["demand.quantity"].repeat(commodities)
    for key, values in drawn.items():
        section, _, name = key.rpartition(".")
        (scenario.setdefault(section, {}) if section else scenario)[name] = values
    scenario["constraints"] = {
        f"c{k}": {"use": use[:, k].copy(), "limit": limit[:, k].copy()} for k in range(len(limit.T))
    }
    for name in scenario["constraints"]:
        scenario["shifts"][name] = {"target": f"constraints.{name}.limit", "growth": 0.01}
    return scenario


def first_market(scenario: Any) -> Market:
    """The first period of a scenario that gives `initial`, as the solver sees it."""
    resolved = configure(scenario, []).resolve().scenario
    assert resolved.initial is not None
    _, market, _ = next(next(resolved.blocks()).markets())
    return market._replace(previous=market.previous + resolved.initial)


def timed(action: Callable[[], Outcome], repeats: int = 1) -> tuple[float, Outcome]:
    """The median of `repeats` wall times, and the last outcome."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = action()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), outcome


def peak_memory(command: list[str]) -> float:
    """A command's peak resident bytes, asked through a small parent: a child inherits our peak."""
    parent = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", parent, *command]))
    return peak * (1 if sys.platform == "darwin" else 1024)


@dataclass(frozen=True)
class Period:
    """One period in the paper's symbols, for solvers that share no code with evosim."""

    gamma: Array
    quantity: Array
    b: Array
    scale: Array
    delta: Array
    beta: Array
    use: list[Array]
    limit: list[Array]

    def _demand(self, x: Array) -> tuple[Array, Array, Array]:
        """π, π' and π'', continued as a parabola below the paper's ε₁ = 0.1."""
        total = x.sum(axis=0)
        at = np.maximum(total, 0.1)
        price = (at / self.quantity) ** (-1 / self.gamma)
        slope = -price / (self.gamma * at)
        bend = -slope * (1 + 1 / self.gamma) / at
        below = total - at
        return price + below * (slope + below * bend / 2), slope + below * bend, bend

    def f(self, x: Array) -> Array:
        price, slope, _ = self._demand(x)
        return (
            self.b + np.sign(x) * (np.abs(x) / self.scale) ** (1 / self.delta) - price - x * slope
        )

    def jacobian(self, x: Array) -> Array:
        _, slope, bend = self._demand(x)
        size = np.hypot(x, 1e-10)
        matrix = np.tile(np.eye(x.shape[1]), (len(x), len(x))) * (-slope - x * bend).reshape(-1, 1)
        own = (size / self.scale) ** (1 / self.delta) / (self.delta * size) - slope
        matrix[np.diag_indices(x.size)] += own.ravel()
        return matrix


def periods(ds: xr.Dataset) -> Iterator[Period]:
    """The inputs that a trajectory stored."""
    for k in range(ds.sizes["time"]):
        now = {name: values.values for name, values in ds.isel(time=k).items()}
        finite = np.isfinite(now["constraint_limit"])
        yield Period(
            now["demand_elasticity"],
            now["demand_quantity"],
            now["cost_per_unit"],
            now["cost_scale"],
            now["cost_elasticity"],
            now["cost_per_change"],
            [rows[kept] for rows, kept in zip(now["constraint_use"], finite, strict=True)],
            [rows[kept] for rows, kept in zip(now["constraint_limit"], finite, strict=True)],
        )


def relative_error(x: Array, exact: Array) -> float:
    """The paper's measure of error."""
    return float(np.max(np.abs(x - exact) / np.maximum(1, np.abs(exact))))
