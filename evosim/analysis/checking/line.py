"""The terms in which a component's line in the check is written. Each is a file in `lines/`.

A line works everything out again from the stored inputs, with formulas of its own. It must not
use the component's rows or cash flows, or a mistake in those would pass.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import xarray as xr

from evosim.analysis import measures
from evosim.analysis.checking import formulas, plans


class Limit(NamedTuple):
    """Σ use · production ≤ most, at a stored `price` that is 0 unless the limit is reached.

    There is one limit for each entry of `price`. The sum runs over firms and commodities, as far
    as the price lacks those dimensions. Where a limit is `banked`, what it leaves unused carries
    forward, and `stock_moves` judges its price.
    """

    price: xr.DataArray
    most: xr.DataArray
    use: xr.DataArray | float = 1.0
    banked: xr.DataArray | None = None


@dataclass
class Basis:
    """What the check has worked out for itself, and the sizes by which it measures errors."""

    ds: xr.Dataset
    price: xr.DataArray  # of each market, from its demand curve
    price_size: xr.DataArray  # by commodity
    money_size: xr.DataArray  # by firm

    @cached_property
    def volume(self) -> xr.DataArray:
        """The size of a commodity's rates."""
        return formulas.volume(self.ds)

    @cached_property
    def _unbroken(self) -> xr.DataArray:
        return plans.unbroken(self.ds)

    def opening(self, stock: str, initial: xr.DataArray | float = 0) -> xr.DataArray:
        """A stock as each period found it; NaN, and so untested, if periods were left out."""
        closing = self.ds[stock]
        return measures.earlier(closing).fillna(initial).where(self._unbroken & closing.notnull())


@dataclass(frozen=True)
class Line:
    """`check` refuses a Dataset with a declared variable that no line has in `inputs` or `results`.

    The functions are called for a Dataset that has any of the `results`, or should by its inputs;
    or, if the line lists none, that has any of the `inputs`.

    In a sweep, the runs that lack a variable have NaN for it, and a
    limit's `most` must be infinite in those, as `given(ds, name, math.inf)` makes it.

    - `limits`: those on outputs, whose prices count in marginal profit.
    - `charge`: what one more unit of output pays besides, by firm and commodity.
    - `payments`: what each firm pays in the whole period, out of its profit.
    - `errors`: any others, each over the size of its terms. See `errors.py`.
    """

    inputs: tuple[str, ...] = ()
    results: tuple[str, ...] = ()
    limits: Callable[[xr.Dataset], Iterable[Limit]] | None = None
    charge: Callable[[xr.Dataset], xr.DataArray] | None = None
    payments: Callable[[xr.Dataset], xr.DataArray] | None = None
    errors: Callable[[xr.Dataset, Basis], Iterable[xr.DataArray]] | None = None
