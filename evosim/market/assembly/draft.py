"""What the components are given, and what they give back.

Goods reach a market's balance in one of two ways. What is some firm's is added to `Draft.balance`,
goes over the links if there are any, and is sold with that firm's market power and taxes. What is
no firm's is `Draft.outside_supply`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from evosim.market.assembly.builder import Builder, Guesses
from evosim.market.assembly.numbering import ABSENT, Numbers
from evosim.market.demand import Demand
from evosim.market.window import Window
from evosim.vi.problem import Array
from evosim.vi.sparse.multipliers import Multipliers

Terms = list[tuple[Numbers, float]]  # variables of one shape, each with its coefficient


class Offers(NamedTuple):
    """Who can sell what, and where. The `terms` are (T, offers), and add up to the sales."""

    firm: Numbers
    region: Numbers
    commodity: Numbers
    terms: Terms


class Balance:
    """What each firm has to sell of each commodity, at its own place. Arrays are (T, n, m).

    Outputs and stores each add a term. The sum goes over the links, if there are any, and into
    the balance of a market, whose multiplier is the price.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._terms: Terms = []
        self._is_read = False
        self.may_buy = np.zeros((1, *shape[1:]))  # the most that a firm buys in its own market
        self.may_draw = np.zeros((1, *shape[1:]))  # and the most that it sells beyond its output

    def add(
        self, variables: Numbers, coefficient: float, may_buy: Any = 0, may_draw: Any = 0
    ) -> None:
        if self._is_read:
            raise RuntimeError("The balance has gone to market. Add to it at an earlier `Stage`.")
        self._terms.append((variables, coefficient))
        self.may_buy = self.may_buy + may_buy
        self.may_draw = self.may_draw + may_draw

    @property
    def terms(self) -> Terms:
        self._is_read = True
        return self._terms


class Markets(Protocol):
    """Arrays are (T, R, m)."""

    demand: Demand
    present: np.ndarray  # whether there is a market
    total: Numbers  # variables
    effective_total: Numbers  # what the prices answer to: the totals with their substitutes
    balance: Numbers  # the balances supply - total = 0, whose multipliers are minus the prices
    effects: Array | None  # (T, m, m) how much each total, by column, weighs on each price

    def at(self, z: Array) -> tuple[Array, Array, Array]:
        """π, -π' and π''."""

    def prices(self, found: "Reading") -> Array: ...

    def repair(self, z: Array) -> None:
        """Give a guess totals at which every price is defined."""


class Sellers(Protocol):
    """Arrays have an entry for each owner, or price taker, in each market and period."""

    sold: Numbers  # variables
    market: Numbers  # positions in a flattened (T, R, m)
    owner: Numbers
    conduct: Array
    taxed: Array  # the share of the price that it does not keep
    ranked_by_cost: np.ndarray  # (T, n, m) plants that only their costs tell from some others

    def marginal_revenues(self, z: Array) -> Array: ...


class Draft(Builder):
    """A problem in the making. Earlier components leave here what later ones attach to."""

    output: Numbers  # (T, n, m)
    markets: Markets
    sellers: Sellers

    def __init__(self, window: Window, guesses: Guesses) -> None:
        super().__init__(window.weight, guesses)
        self.window = window
        periods, firms, commodities = window.shape
        regions = window.market.quantity.shape[1]
        self.has_market = self.everywhere(window.market.quantity > 0)  # (T, R, m)
        # What a variable may be `scaled_by`: a market, or a commodity in all regions together.
        self.scales_per_commodity = regions + 1 if regions > 1 else 1
        count = periods * self.scales_per_commodity * commodities
        scales = np.arange(count).reshape(periods, self.scales_per_commodity, commodities)
        self.market_scale = scales[:, :regions]  # (T, R, m)
        self.commodity_scale = scales[:, -1:]  # (T, 1, m)
        # By the key of a capacity: what was added to it before, and the variables that add more.
        self.additions: dict[str, tuple[Array, Numbers]] = {}
        self.firm = np.arange(firms)[:, None]
        # The traits of a variable that is some firm's choice, and of the size of an output.
        self.like_output: dict[str, Any] = {
            "firm": self.firm,
            "scaled_by": self.commodity_scale,
            "share": 1 / firms,
        }
        self.balance = Balance(window.shape)
        self._outside_supplies: list[Numbers] = []
        self._markets_are_made = False

    def outside_supply(
        self, name: str, where: np.ndarray, cost: ArrayLike, upper: ArrayLike = np.inf
    ) -> Numbers:
        """Add to the markets' balances a term that is no firm's. Return its variables, (T, R, m).

        There is one for each true entry that has a market. It takes the price as given and pays no
        tax, so it is 0 while the price is below `cost`, and at `upper` while the price is above.
        Demand that goes unserved at a ceiling would be

            unserved = draft.outside_supply("unserved", np.isfinite(ceiling), cost=ceiling)

        Call it before `Stage.MARKETS`, and store it in a `Result` that `supplies_market`. Who pays
        whom for it is for the component's cash flows.
        """
        if self._markets_are_made:
            raise RuntimeError("The markets are made. Supply them at an earlier `Stage`.")
        supply = self.variables(
            name, where & self.has_market, cost=cost, upper=upper, scaled_by=self.market_scale
        )
        self._outside_supplies.append(supply)
        return supply

    def outside_supplies(self) -> list[Numbers]:
        """For `Markets`. No more can be added after this."""
        self._markets_are_made = True
        return self._outside_supplies

    def offer(self, firm: Numbers, region: Numbers, commodity: Numbers, sales: Numbers) -> None:
        """Have these `sales`, which are (T, offers), go to market in place of the balance."""
        self.offers = Offers(firm, region, commodity, [(sales, 1.0)])

    @cached_property
    def offers(self) -> Offers:
        """Unless a component trades it, each firm's balance is sold in the only region."""
        periods, firms, commodities = self.window.shape
        firm, commodity = np.divmod(np.arange(firms * commodities), commodities)
        terms = [(each.reshape(periods, -1), sign) for each, sign in self.balance.terms]
        return Offers(firm, 0 * firm, commodity, terms)

    def everywhere(self, where: np.ndarray) -> np.ndarray:
        """A mask, or any array, with an entry for every period."""
        return where if len(where) == self.window.periods else where.repeat(self.window.periods, 0)


class Reading:
    """A solution, by the numbers of its variables and rows. What is absent reads as 0.

    Prices are undiscounted, and for a unit. In the first `least` periods each is the least that it
    can be. Otherwise they are those that the solver found, which support the solution together.
    """

    def __init__(self, draft: Draft, multipliers: Multipliers, least: int) -> None:
        self._weight = draft.weight
        self._multipliers = multipliers
        self.least = least
        self.z = multipliers.z
        self.results: dict[str, Array] = {}  # those of the components of earlier stages

    def value(self, variables: Numbers) -> Array:
        return _spread(self.z.__getitem__, variables)

    def multiplier(self, rows: Numbers) -> Array:
        return _spread(self._multipliers.prices.__getitem__, rows) / self._weight(rows)

    def price(self, limits: Numbers, ahead: bool = False) -> Array:
        """Of limits. With `ahead`, later periods' are the least too, as they count in the first."""
        found = self.multiplier(limits)
        every_period = ahead and self.least > 0
        first = slice(None) if every_period else slice(self.least)
        if found[first].any():
            least = _spread(self._multipliers.least_prices, limits[first])
            found[first] = least / self._weight(limits)[first]
        return found

    def rent(self, variables: Numbers) -> Array:
        """What one more unit of each one's upper bound earns, in the first `least` periods."""
        found = np.zeros(variables.shape)
        first = slice(self.least)
        if self.least:
            found[first] = _spread(self._multipliers.least_rents, variables[first])
        return found / self._weight(variables)


def _spread(read: Callable[[Numbers], Any], numbers: Numbers) -> Array:
    """What `read` gives for the numbers that are present, and 0 for the rest."""
    found = np.zeros(numbers.shape)
    present = numbers != ABSENT
    found[present] = read(numbers[present])
    return found


# Arrays by the trajectory's names, each with all the periods. Those of one name are added up.
Reader = Callable[[Reading], dict[str, Array]]
