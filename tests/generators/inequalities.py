"""Standard test problems for `evosim.vi.solve`, each with a check that does not use the solver.

Sources: MCPLIB (Dirkse and Ferris, 1995) for Kojima-Shindo, Josephy, Mathiesen, Billups, Watson
and the obstacle; Murty (1988); Fathi (1979); Dantzig (1963) for the transport problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, permutations
from typing import Any

import numpy as np
from scipy import sparse

from evosim import vi
from evosim.vi.problem import Array


@dataclass(frozen=True)
class Case:
    """0 ∈ f(x) + ∂q(x), where q is the ℓ1 norm times `weight` if there is one, or else a box."""

    f: Callable[[Array], Array]
    jacobian: Any
    start: Array
    lower: Any = 0.0
    upper: Any = np.inf
    weight: Any = None
    equalities: tuple[Any, Array] | None = None

    def solve(self, **options: Any) -> vi.Result:
        q = vi.Box(self.lower, self.upper) if self.weight is None else vi.WeightedL1(self.weight)
        return vi.solve(self.f, self.jacobian, q, self.start, equalities=self.equalities, **options)

    def residual(self, result: vi.Result) -> float:
        """The largest entry of the natural residual, and of Ax - b."""
        x = result.x
        force = self.f(result.x)
        gaps = np.zeros(0)
        if self.equalities is not None:
            rows, targets = self.equalities
            force = force + rows.T @ result.multipliers
            gaps = rows @ x - targets
        if self.weight is None:
            entries = np.maximum(np.minimum(force, x - self.lower), x - self.upper)
        else:
            entries = np.median([x, force - self.weight, force + self.weight], axis=0)
        return float(np.abs(np.r_[entries, gaps]).max()) if np.isfinite(force).all() else np.inf

    def in_units(self, quantity: float, money: float) -> "Case":
        """The same problem with x times `quantity` and f times `money`."""
        slope = money / quantity
        given = self.jacobian
        rows = self.equalities
        return replace(
            self,
            f=lambda x: money * self.f(x / quantity),
            jacobian=(lambda x: slope * given(x / quantity)) if callable(given) else slope * given,
            start=quantity * self.start,
            lower=quantity * self.lower,
            upper=quantity * self.upper,
            weight=None if self.weight is None else money * self.weight,
            equalities=None if rows is None else (rows[0], quantity * rows[1]),
        )


def affine(matrix: Any, offset: Any, **rest: Any) -> Case:
    return Case(lambda x: matrix @ x + offset, matrix, np.zeros(matrix.shape[0]), **rest)


def _four_quadratics(second: float, third: float, constant: float) -> Case:
    linear = np.array([[0, 0, 1, 3], [1, 0, second, 2], [0, 0, 2, third], [0, 0, 2, 3]])
    squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])

    def f(x: Array) -> Array:
        return squares @ [x[0] ** 2, x[0] * x[1], x[1] ** 2] + linear @ x - [6, 2, constant, 3]

    def jacobian(x: Array) -> Array:
        return linear + squares @ [[2 * x[0], 0, 0, 0], [x[1], x[0], 0, 0], [0, 2 * x[1], 0, 0]]

    return Case(f, jacobian, np.zeros(4))


def mathiesen(share: float = 0.75, endowments: tuple[float, float] = (1, 0.5)) -> Case:
    """A Walrasian model of one activity and three prices, which only matter as ratios."""
    shares = np.array([share, 1 - share])
    owned = np.array([0, *endowments])
    technology = np.array([1, -1, -1])

    def f(x: Array) -> Array:
        demand = np.r_[shares * (owned @ x[1:]) / x[1:3], 0]
        return np.r_[-technology @ x[1:], owned + technology * x[0] - demand]

    def jacobian(x: Array) -> Array:
        spent = np.r_[shares / x[1:3], 0]
        slopes = np.diag(np.r_[spent[:2] * (owned @ x[1:]) / x[1:3], 0]) - np.outer(spent, owned)
        return np.block([[0, -technology], [technology[:, None], slopes]])

    return Case(f, jacobian, np.ones(4))


def billups() -> Case:
    """The start is a local minimum of the residual."""
    return Case(lambda x: (x - 1) ** 2 - 1.01, lambda x: np.diag(2 * (x - 1)), np.zeros(1))


def watson() -> Case:
    centre = np.arange(-1.0, 4)

    def jacobian(x: Array) -> Array:
        gap = x - centre
        return 2 * np.exp(gap @ gap) * (np.eye(5) + 2 * np.outer(gap, gap))

    return Case(
        lambda x: 2 * (x - centre) * np.exp(np.sum((x - centre) ** 2)), jacobian, 0 * centre
    )


def murty(size: int) -> Case:
    return affine(np.eye(size) + 2 * np.triu(np.ones((size, size)), 1), -1.0)


def fathi(size: int) -> Case:
    upper = murty(size).jacobian
    return affine(upper.T @ upper, -1.0)


FREIGHT = 0.09 * np.array([2.5, 1.7, 1.8, 2.5, 1.8, 1.4])


def transport() -> Case:
    """Six shipments, then the prices at two plants and three markets."""
    rows = np.vstack([-np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    matrix = np.block([[np.zeros((6, 6)), -rows.T], [rows, np.zeros((5, 5))]])
    return affine(matrix, np.r_[FREIGHT, 350, 600, -325, -300, -275])


def obstacle(side: int) -> Case:
    """A loaded membrane between two obstacles, by five-point differences."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    grid = np.arange(1, side + 1) / (side + 1)
    waves = np.outer(np.sin(9.2 * grid), np.sin(9.3 * grid)).ravel()
    laplacian = sparse.csr_array(sparse.kronsum(line, line)) * (side + 1) ** 2
    return affine(laplacian, -1.0, lower=waves**3, upper=waves**2 + 0.02)


def traffic(side: int, paths: bool, seed: int = 0) -> Case:
    """Wardrop's equilibrium on a one-way grid with BPR costs, from three origins to one corner."""
    random = np.random.default_rng(seed)
    nodes = side * side
    links = [(n, n + 1) for n in range(nodes) if (n + 1) % side]
    links += [(n, n + side) for n in range(nodes - side)]
    free = random.uniform(2, 10, len(links))
    capacity = random.uniform(500, 2000, len(links))
    trips = {0: 3000.0, 1: 1500.0, side: 2000.0}
    if paths:
        routes = [
            (origin, set(pairwise(np.cumsum([origin, *turns]))))
            for origin in trips
            for east, south in [(side - 1 - origin % side, side - 1 - origin // side)]
            for turns in sorted(set(permutations([1] * east + [side] * south)))
        ]
        use = sparse.csr_array([[1.0 * (link in used) for _, used in routes] for link in links])
        rows = sparse.csr_array([[1.0 * (first == at) for first, _ in routes] for at in trips])
        targets = np.array([*trips.values()])
    else:  # a flow for each origin and link, with every node's row, so three are redundant
        ends = np.array(links).T
        incidence = sparse.csr_array((np.eye(nodes)[ends[0]] - np.eye(nodes)[ends[1]]).T)
        use = sparse.hstack([sparse.eye_array(len(links))] * 3, format="csr")
        rows = sparse.block_diag([incidence] * 3, format="csr")
        unit = np.eye(nodes)
        targets = np.concatenate([count * (unit[at] - unit[-1]) for at, count in trips.items()])

    def f(x: Array) -> Array:
        return use.T @ (free * (1 + 0.15 * (use @ x / capacity) ** 4))

    def jacobian(x: Array) -> Any:
        return use.T @ sparse.diags_array(0.6 * free * (use @ x) ** 3 / capacity**4) @ use

    return Case(f, jacobian, np.zeros(use.shape[1]), equalities=(rows, targets))


def as_complementarity(case: Case) -> Case:
    """Turn the rows into Ax ≥ b, with their prices as further variables."""
    assert case.equalities is not None
    rows, targets = case.equalities
    size = case.start.size
    return Case(
        lambda z: np.r_[case.f(z[:size]) - rows.T @ z[size:], rows @ z[:size] - targets],
        lambda z: sparse.block_array([[case.jacobian(z[:size]), -rows.T], [rows, None]]),
        np.zeros(size + targets.size),
    )


def lasso(rows: int, columns: int, seed: int = 0, share: float = 0.05) -> Case:
    random = np.random.default_rng(seed)
    design = random.normal(size=(rows, columns))
    observed = random.normal(size=rows)
    pull = design.T @ observed
    return affine(design.T @ design, -pull, weight=share * np.abs(pull).max())


COLLECTION: dict[str, Callable[[], Case]] = {
    "Kojima-Shindo": partial(_four_quadratics, 10, 9, 9),
    "Josephy": partial(_four_quadratics, 3, 3, 1),
    "Mathiesen": mathiesen,
    "Mathiesen, other data": partial(mathiesen, 0.9, (5, 3)),
    "Billups": billups,
    "Watson": watson,
    **{f"Murty {size}": partial(murty, size) for size in (16, 128, 512)},
    **{f"Fathi {size}": partial(fathi, size) for size in (16, 128, 512)},
    "Transport": transport,
    **{f"Obstacle {side} × {side}": partial(obstacle, side) for side in (30, 300)},
    "Traffic, paths": partial(traffic, 5, paths=True),
    "Traffic, paths, as an NCP": lambda: as_complementarity(traffic(5, paths=True)),
    "Traffic, link-node": partial(traffic, 8, paths=False),
    "Traffic, link-node, as an NCP": lambda: as_complementarity(traffic(8, paths=False)),
    **{f"LASSO {m} × {n}": partial(lasso, m, n) for m, n in ((2, 3), (5, 10), (100, 500))},
}
