"""The terms in which a component declares itself. docs/design.md shows how to write one.

Everything else is read from these declarations: the keys of a scenario, the variables of a file
with their units, what carries over between periods, profit and welfare. Nothing heavy may be
imported here or in a component, since every command starts by reading them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from evosim.market.ranges import Range

if TYPE_CHECKING:
    from evosim.market.assembly.draft import Draft, Reader
    from evosim.vi.problem import Array

# Dimensions. Declarations always name the region; a scenario without regions drops it.
FIRM = ("firm",)
COMMODITY = ("commodity",)
OUTPUT = ("firm", "commodity")
MARKET = ("region", "commodity")
UNNAMED = -1  # for a parameter whose values are names: no leader, or no owner but the firm itself

# The parties to a cash flow. Any other name is a party of its own in `welfare`, as "taxes" is.
FIRMS = "firms"
CONSUMERS = "consumers"
SPENT = "spent"  # as the payee of a real cost, which is nobody's gain

# The kinds of unit, whose labels follow from the scenario's `units`.
Unit = Literal[
    "",
    "quantity",
    "price",
    "money",
    "stock",
    "time",
    "change_price",
    "load",
    "load_price",
    "cap",
    "cap_stock",
    "cap_price",
]


@dataclass(frozen=True)
class Parameter:
    """A key of the scenario, which takes any form of value, and can be shifted and swept.

    A `*` in `key` stands for a name, and those names run along the dimension `across`. A `default`
    of None makes it required. One of NaN lets entries go without a value, or take that of the key
    which the parameter `follows`.
    """

    key: str
    dims: tuple[str, ...]
    range: Range
    long_name: str
    default: float | None = None
    unit: Unit = ""
    optional: bool = True  # it is in a scenario, and its file, only if it is set or shifted
    across: str | None = None
    follows: str = ""
    fixed: bool = False  # it cannot change over time
    needs: str = ""  # a dimension without which it has no meaning
    idle_without: str = ""  # a key without which it has no effect
    counts_time: bool = False  # its effect depends on how long the periods are
    when_absent: float | None = None  # its value for a firm before entry and after exit
    before_added: float | None = None  # in periods before a branch added it; else the default
    variable: str = ""  # its name in a trajectory; by default the key, with _ for each dot
    from_text: Callable[[str], float] | None = None  # reads a table's cell, if not as a number

    def __post_init__(self) -> None:
        if not self.variable:
            stem = {"constraints": "constraint", "links": "link"}
            words = [stem.get(word, word) for word in self.key.split(".") if word != "*"]
            object.__setattr__(self, "variable", "_".join(words))

    @cached_property
    def own_dims(self) -> tuple[str, ...]:
        """The dimensions of one value as a user writes it."""
        return tuple(dim for dim in self.dims if dim != self.across)

    def unset(self) -> np.ndarray:
        """The default as an input, for every period and name; NaN if there is none."""
        return np.array(self.default, float, ndmin=1 + len(self.dims))

    def over(self, dims: tuple[str, ...]) -> Parameter:
        """The same parameter once a mapping has fixed its other dimensions."""
        return self if dims == self.dims else replace(self, dims=dims)

    def name_in(self, key: str) -> str | None:
        """What the `*` stands for in `key`: '' without one, None if `key` is another's."""
        head, star, tail = self.key.partition("*")
        if not star:
            return "" if key == self.key else None
        fits = key.startswith(head) and key.endswith(tail) and len(key) > len(head + tail)
        return key[len(head) : -len(tail)] if fits else None


@dataclass(frozen=True)
class Result:
    """A variable that each period stores. `dims` leave out time.

    A scenario has it if it has any of the keys in `only_with`, which by default are those that
    switch its component on. What `carries` over is given to the next window in `Window.stocks`:
    a "stock" at its last value, and a "history" for as many periods as the longest delay.
    """

    name: str
    dims: tuple[str, ...]
    long_name: str
    unit: Unit = ""
    dtype: type = float
    only_with: tuple[str, ...] | None = None
    carries: Literal["", "stock", "history"] = ""
    supplies_market: bool = False  # it is a `Draft.outside_supply`, so it counts in consumption
    before_added: float = 0.0  # in the periods before a branch added it


class Book(Protocol):
    """The inputs and results by their variables' names, as arrays that align by dimension.

    The solver keeps one on plain arrays, and `ds.evosim` one on labelled ones. So a cash flow is
    written with operators, NumPy's ufuncs and these methods alone.
    """

    def __getitem__(self, variable: str) -> Any:
        """An input that is not set has its default."""

    def total(self, values: Any, *dims: str) -> Any:
        """The sum over these dimensions."""

    def worth(self, quantity: Any, price: Any) -> Any:
        """Their product, which is 0 for no quantity even at a price that is NaN or infinite."""


@dataclass(frozen=True)
class CashFlow:
    """Money that one party pays another. It is there wherever the variable that it is `on` is.

    `amount` is for the whole period. If a firm pays or gets it, it has the dimension `firm`, and
    counts in profit. Its `account` says which measure of `ds.evosim` then shows it.

    What consumers pay `on` the price, or on a result that `supplies_market`, must be the market
    price for their goods, since their surplus counts that already.
    """

    name: str
    payer: str
    payee: str
    on: str
    amount: Callable[[Book], Any]
    account: Literal["revenue", "costs", "transport", "change"] = "costs"


class Inputs(Protocol):
    """What a component's checks see of a scenario."""

    @property
    def inputs(self) -> Mapping[str, Array]:
        """The values that are set, before shifts: (time, *dims), of length 1 where constant."""

    @property
    def varying(self) -> tuple[str, ...]:
        """The keys whose values may change from one period to the next."""

    @property
    def periods_seen(self) -> int:
        """How many periods firms plan for, the present one included."""

    def over_time(self, key: str) -> Iterator[Array]:
        """A key's values with their shifts, some periods at a time."""


class Stage(IntEnum):
    """When a component adds its rows. It may use what those of earlier stages have left."""

    CAPACITY = 1  # leaves `draft.additions`
    PRODUCTION = 2  # leaves `draft.output`
    LIMITS = 3
    SUPPLY = 4  # the last that may add to `draft.balance`
    TRADE = 5  # leaves `draft.offers`
    MARKETS = 6  # leaves `draft.markets`
    SELLERS = 7  # leaves `draft.sellers`
    ACCOUNTS = 8


@dataclass(frozen=True)
class Component:
    """One feature of a market. `name` is how messages call it.

    It is switched on by any of the keys in `switches`, by default any of its own, or is `always`
    on. `is_idle` may say that their values switch it off again. `add` puts its variables and rows
    into a window's problem, and returns the function that reads its results back.

    Its `faults` refuse a scenario, each with the key to blame, and its `warnings` do not. Both
    are asked whenever one of its keys is set.
    """

    name: str
    parameters: tuple[Parameter, ...] = ()
    results: tuple[Result, ...] = ()
    cash_flows: tuple[CashFlow, ...] = ()
    add: Callable[[Draft], Reader | None] | None = None
    stage: Stage = Stage.SUPPLY
    always: bool = False
    switches: tuple[str, ...] = ()
    is_idle: Callable[[Mapping[str, Array]], bool] | None = None
    faults: Callable[[Inputs], Iterator[tuple[str, str]]] | None = None
    warnings: Callable[[Inputs], Iterator[str]] | None = None

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(parameter.key for parameter in self.parameters)

    def is_on(self, values: Mapping[str, Array]) -> bool:
        """`values` has the keys that are set."""
        return self.always or not values.keys().isdisjoint(self.switches or self.keys)

    def acts(self, values: Mapping[str, Array]) -> bool:
        return self.is_on(values) and not (self.is_idle and self.is_idle(values))
