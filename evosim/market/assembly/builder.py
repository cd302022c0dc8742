"""What a component calls to add its variables and rows. Every argument broadcasts.

Arrays begin with the window's periods. Costs are for a unit of time and undiscounted, as in the
scenario, and are weighted here.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evosim.market.assembly.forces import Curve, Forces, RisingCost
from evosim.market.assembly.numbering import ABSENT, NO_NUMBERS, Numbers, Paired, joined
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import Separable
from evosim.vi.sparse.rows import Rows

# What describes a variable, with the defaults.
_TRAITS = {
    "lower": 0.0,
    "upper": np.inf,
    "kink": 0.0,
    "guess": 0.0,  # where the search starts, if no earlier solution has left a better one
    "firm": -1,  # whose choice it is, if anyone's
    "period": 0,
    "scaled_by": 0,  # which of the `market_scales` says how large it and its forces usually are
    "share": 1.0,  # of that scale's size
    # The rest are weighted by their period.
    "up": 0.0,  # paid for each unit above the kink
    "down": 0.0,  # and for each unit below
    "cost": 0.0,
    "slope": 0.0,
    "weight": 1.0,  # times that scale's price
}
_ROW = {name: k for k, name in enumerate(_TRAITS)}
_TERM = [_ROW[name] for name in ("lower", "upper", "kink", "up", "down")]
_DEFAULTS = np.array([*_TRAITS.values()])[:, None]

Guesses = Mapping[str, Array]  # by name: values of variables, and prices of rows


class Builder:
    """Variables and rows are known by their numbers, in arrays shaped as the component likes.

    Each array has a name, under which one solution leaves its `guesses` for the next.
    """

    market_scales: Callable[[Array], tuple[Array, Array]]  # sizes and prices; see `Forces`

    def __init__(self, weight: Array, guesses: Guesses) -> None:
        self._weight = weight
        self._guesses = guesses
        self._weighted = bool((weight != 1).any())
        self.curves: list[Curve] = []
        self.positive: list[Numbers] = [NO_NUMBERS]  # variables that f needs above 0
        self.exact: list[Numbers] = [NO_NUMBERS]  # rows that must hold however small they are
        self.named_variables: dict[str, Numbers] = {}
        self.named_rows: dict[str, Numbers] = {}
        # For messages, by a variable's name: its dimensions, and the keys behind its two bounds.
        self.bound_keys: dict[str, tuple[tuple[str, ...], Any, Any]] = {}
        self.definitions: list[Paired] = []  # of the `sums`
        self.slacks: list[Paired] = []  # of the `limits`
        self._scaled_by_rows: list[Paired] = []
        self._traits: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[list[np.ndarray]] = []
        self._counts = {"variables": 0, "rows": 0}

    def weight(self, like: np.ndarray) -> Array:
        """Each period's weight, shaped to multiply an array `like` this."""
        return self._weight.reshape(-1, *[1] * (like.ndim - 1))

    def variables(self, name: str, where: np.ndarray, **traits: ArrayLike) -> Numbers:
        """One for each true entry, with the marginal cost `cost` + `slope`·z.

        `_TRAITS` lists what else may be said of them.
        """
        numbers, count = self._number("variables", where)
        if count:
            table = np.repeat(_DEFAULTS, count, axis=1)
            traits["guess"] = self._guess(name, where, traits.get("guess", 0.0))
            if len(where) > 1:
                traits["period"] = np.arange(len(where)).reshape(self.weight(where).shape)
            for trait, value in traits.items():
                table[_ROW[trait]] = _picked(value, where, count)
            if self._weighted:
                table[_ROW["up"] :] *= _picked(self.weight(where), where, count)
            self._traits.append(table)
            self.named_variables[name] = numbers
        return numbers

    def rows(self, name: str, where: np.ndarray, right: ArrayLike = 0.0) -> Numbers:
        """One for each true entry, whose terms must come to the `right` side."""
        numbers, count = self._number("rows", where)
        if count:
            guess = self._guess(name, where, 0.0)
            guess = guess * self.weight(where) if self._weighted else guess
            table = np.empty((2, count))
            table[0] = _picked(right, where, count)
            table[1] = _picked(guess, where, count)
            self._rows.append(table)
            self.named_rows[name] = numbers
        return numbers

    def add(self, rows: Numbers, variables: Numbers, coefficients: ArrayLike = 1.0) -> None:
        """Add terms to rows, leaving out those whose row or variable is absent."""
        kept = (rows != ABSENT) & (variables != ABSENT) & np.not_equal(coefficients, 0)
        count = np.count_nonzero(kept)
        if count:
            self._entries.append(
                [_listed(each, kept, count) for each in (rows, variables, coefficients)]
            )

    def limits(
        self,
        key: str,
        dims: tuple[str, ...],
        where: np.ndarray,
        limit: ArrayLike,
        exact: bool = True,
    ) -> Numbers:
        """Rows whose terms come to at most the `limit` that this key sets.

        One that is left over from earlier windows is not `exact`, and may be all rounding.
        """
        rows = self.rows(key, where, limit)
        if key in self.named_rows:
            name = f"room under {key}"
            slacks = self.remainders(name, rows)
            self.slacks.append(Paired(rows[where], slacks[where]))
            self.bound_keys[name] = dims, key, None
            if exact:
                self.exact.append(rows[where])
        return rows

    def remainders(self, name: str, rows: Numbers, **traits: ArrayLike) -> Numbers:
        """Variables that take up what the other terms leave of these rows, and have their scale."""
        where = rows != ABSENT
        variables = self.variables(name, where, **traits)
        self.add(rows, variables)
        self._scaled_by_rows.append(Paired(rows[where], variables[where]))
        return variables

    def sums(
        self, name: str, where: np.ndarray, less: ArrayLike = 0.0, **traits: Any
    ) -> tuple[Numbers, Numbers]:
        """Rows, and variables that equal their terms `less` a constant.

        A sum's terms may be other sums that are added after it.
        """
        rows = self.rows(f"sum for {name}", where, less)
        traits.setdefault("lower", -np.inf)
        variables = self.variables(name, where, **traits)
        if name in self.named_variables:
            self.add(rows, variables, -1.0)
            self.definitions.append(Paired(rows[where], variables[where]))
            if "scaled_by" not in traits:
                self._scaled_by_rows.append(self.definitions[-1])
        return rows, variables

    def rising_cost(
        self, variables: Numbers, scale: Array, elasticity: Array, lower: Any = 0.0
    ) -> None:
        """Charge (z/scale)^(1/elasticity) at the margin, unless that is a `slope`."""
        curved = (variables != ABSENT) & (elasticity != 1) & np.isfinite(scale)
        count = np.count_nonzero(curved)
        if count:
            curve = RisingCost(
                variables=_listed(variables, curved, count),
                scale=_listed(scale, curved, count),
                elasticity=_listed(elasticity, curved, count),
                weight=_listed(self.weight(curved), curved, count),
                least=_listed(np.where(lower < 0, -np.inf, 0.0), curved, count),
            )
            self.curves.append(curve)

    def finish(self) -> tuple[Separable, Array]:
        """The problem, and a guess at its (z, λ)."""
        table = np.hstack(self._traits)
        right, prices = np.hstack(self._rows)
        row, variable, values = map(np.concatenate, zip(*self._entries, strict=True))
        rows = Rows(row, variable, values.astype(float, copy=False), right, table.shape[1])
        trait = dict(zip(_TRAITS, table, strict=True))
        self.firm_of = trait["firm"].astype(np.intp)
        self.period_of = trait["period"].astype(np.intp)
        forces = Forces(
            cost=trait["cost"],
            slope=trait["slope"],
            curves=self.curves,
            market_scales=self.market_scales,
            scaled_by=trait["scaled_by"].astype(np.intp),
            share=trait["share"],
            weight=trait["weight"],
            rows=rows,
            scaled_by_rows=joined(self._scaled_by_rows),
        )
        problem = Separable(forces, rows, table[_TERM], np.concatenate(self.positive))
        return problem, np.concatenate([trait["guess"], prices])

    def has_guess(self, name: str) -> bool:
        return name in self._guesses

    def _guess(self, name: str, where: np.ndarray, default: Any) -> Any:
        known = self._guesses.get(name)
        return known if known is not None and known.shape == where.shape else default

    def _number(self, kind: str, where: np.ndarray) -> tuple[Numbers, int]:
        first = self._counts[kind]
        count = int(np.count_nonzero(where))
        self._counts[kind] += count
        if count == where.size:
            return np.arange(first, first + count).reshape(where.shape), count
        numbers = np.full(where.shape, ABSENT)
        numbers[where] = np.arange(first, first + count)
        return numbers, count


def _picked(value: Any, where: np.ndarray, count: Any) -> Any:
    """The value at the `count` true entries of `where`. A scalar stays a scalar."""
    if not getattr(value, "ndim", 0):
        return value
    if value.shape != where.shape:
        spread = np.empty(where.shape, value.dtype)  # quicker than `broadcast_to` on small arrays
        spread[...] = value
        value = spread
    return value.reshape(-1) if count == where.size else value[where]


def _listed(value: Any, where: np.ndarray, count: Any) -> np.ndarray:
    """Likewise, but always as an array."""
    picked = _picked(value, where, count)
    return picked if np.ndim(picked) else np.full(count, picked)
