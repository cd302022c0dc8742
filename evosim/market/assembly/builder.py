"""What a part calls to add its variables and rows. Every argument broadcasts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evosim.market.assembly.forces import ABSENT, Curve, Forces, Numbers, RisingCost
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import Separable
from evosim.vi.sparse.rows import Rows

# What describes a variable, with the defaults. The first five are `Separable.term`.
_TRAITS = {"lower": 0.0, "upper": np.inf, "kink": 0.0, "up": 0.0, "down": 0.0}
_TRAITS |= {"cost": 0.0, "slope": 0.0, "guess": 0.0, "market": 0, "share": 1.0, "weight": 1.0}
_TRAIT_ROW = {name: k for k, name in enumerate(_TRAITS)}
_DEFAULTS = np.array([*_TRAITS.values()])[:, None]
_NONE = np.empty(0, np.intp)


class Builder:
    """Variables and rows are known by their numbers, in arrays shaped as the part likes."""

    gauge: Callable[[Array], tuple[Array, Array]]  # each market's size and price; see `Forces`

    def __init__(self) -> None:
        self.curves: list[Curve] = []
        self.positive: list[Numbers] = [_NONE]
        self.definitions: list[tuple[Numbers, Numbers]] = []  # rows, and the variables they define
        self._slacks: list[tuple[Numbers, Numbers]] = [(_NONE, _NONE)]
        self._traits: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[list[np.ndarray]] = []
        self._counts = {"variables": 0, "rows": 0}

    def variables(self, where: np.ndarray, **traits: ArrayLike) -> Numbers:
        """One for each true entry, with the marginal cost `cost` + `slope`·z.

        It also pays `up` for each unit above its `kink`, and `down` for each below. `market`,
        `share` and `weight` set its scale.
        """
        numbers, count = self._number("variables", where)
        table = np.repeat(_DEFAULTS, count, axis=1)
        for name, value in traits.items():
            table[_TRAIT_ROW[name]] = _picked(value, where, count)
        self._traits.append(table)
        return numbers

    def rows(self, where: np.ndarray, right: ArrayLike = 0.0, guess: ArrayLike = 0.0) -> Numbers:
        """Equalities, with a `guess` at their prices."""
        numbers, count = self._number("rows", where)
        self._rows.append(table := np.empty((2, count)))
        table[0], table[1] = _picked(right, where, count), _picked(guess, where, count)
        return numbers

    def add(self, rows: Numbers, variables: Numbers, coefficients: ArrayLike = 1.0) -> None:
        """Add terms to rows, leaving out those whose row or variable is absent."""
        kept = (rows != ABSENT) & (variables != ABSENT) & np.not_equal(coefficients, 0)
        count = np.count_nonzero(kept)
        terms = (_picked(each, kept, count) for each in (rows, variables, coefficients))
        self._entries.append([each if np.ndim(each) else np.full(count, each) for each in terms])

    def limits(self, where: np.ndarray, limit: ArrayLike, guess: ArrayLike = 0.0) -> Numbers:
        """Rows whose terms come to at most `limit`. Each needs a term."""
        if not where.any():
            return np.full(where.shape, ABSENT)
        rows, slacks = self.rows(where, limit, guess), self.variables(where)
        self.add(rows, slacks)
        self._slacks.append((rows[where], slacks[where]))
        return rows

    def sums(self, where: np.ndarray, **traits: ArrayLike) -> tuple[Numbers, Numbers]:
        """Rows, and variables that equal their terms. A sum's terms may be later sums."""
        rows, variables = self.rows(where), self.variables(where, **{"lower": -np.inf} | traits)
        self.add(rows, variables, -1.0)
        self.definitions.append((rows[where], variables[where]))
        return rows, variables

    def rising_cost(
        self, variables: Numbers, scale: Array, elasticity: Array, weight: Any, lower: Any = 0.0
    ) -> None:
        """Charge weight·(z/scale)^(1/elasticity) at the margin, unless that is a `slope`."""
        curved = (variables != ABSENT) & (elasticity != 1) & np.isfinite(scale)
        if count := np.count_nonzero(curved):
            given = variables, scale, elasticity, weight, np.where(lower < 0, -np.inf, 0.0)
            self.curves.append(RisingCost(*(_picked(each, curved, count) for each in given)))

    def finish(self) -> tuple[Separable, Array]:
        """The problem, and a guess at its (z, λ)."""
        table, (right, prices) = np.hstack(self._traits), np.hstack(self._rows)
        row, variable, values = map(np.concatenate, zip(*self._entries, strict=True))
        rows = Rows(row, variable, values.astype(float, copy=False), right, table.shape[1])
        cost, slope, guess, market, share, weight = table[5:]
        slacks = tuple(map(np.concatenate, zip(*self._slacks, strict=True)))
        scales = self.gauge, market.astype(np.intp), share, weight
        forces = Forces(cost, slope, self.curves, *scales, rows, slacks)  # type: ignore[arg-type]
        problem = Separable(forces, rows, table[:5], np.concatenate(self.positive))
        return problem, np.concatenate([guess, prices])

    def _number(self, kind: str, where: np.ndarray) -> tuple[Numbers, int]:
        first, count = self._counts[kind], int(np.count_nonzero(where))
        self._counts[kind] += count
        numbers = np.full(where.shape, ABSENT)
        numbers[where] = np.arange(first, first + count)
        return numbers, count


def _picked(value: Any, where: np.ndarray, count: Any) -> Any:
    if not np.ndim(value):
        return value
    if value.shape != where.shape:
        value, narrow = np.empty(where.shape, value.dtype), value
        value[...] = narrow
    return value.reshape(-1) if count == where.size else value[where]
