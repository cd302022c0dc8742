"""Some consecutive periods' parameters, as the markets and structures that the solver takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from evosim.market.industry import Industry, Structure
from evosim.market.model import Market
from evosim.market.support import unsupported
from evosim.market.window import MARKET_KEYS, STRUCTURE_KEYS, Window, in_one_region
from evosim.scenario.parameters import PARAMETERS, REGIONAL
from evosim.vi.problem import Array

# Those that `Block.periods` turns into other fields.
_TRANSLATED_KEYS = (
    *("cost.per_change", "cost.per_increase", "cost.per_decrease"),
    *("demand.intercept", "demand.slope"),
)


_BY_REGION = {  # the place of the region among each one's axes
    key: 1 + each.dims.index("region") for key, each in REGIONAL.items() if "region" in each.dims
}


class _WithDefaults(dict[str, Array]):
    """Holds the keys that are set, and answers for the others too. `sizes` are by dimension."""

    sizes: dict[str, int]

    def __missing__(self, key: str) -> Array:
        parameter = REGIONAL[key]
        if parameter.follows:
            return self[parameter.follows]
        shape = [self._size(dim) for dim in parameter.dims]
        return np.full((1, *shape), parameter.default, float)

    def _size(self, dim: str) -> int:
        if dim in self.sizes:
            return self.sizes[dim]
        for key, values in self.items():
            dims = REGIONAL[key].dims
            if dim in dims:
                return values.shape[1 + dims.index(dim)]
        return 0


@dataclass(frozen=True)
class Block:
    """Periods first ≤ k < last. Values have full shape behind a time axis of that length or 1."""

    first: int
    last: int
    values: Mapping[str, Array]

    @cached_property
    def periods(self) -> Market:
        """All the block's markets at once, with 0 for the previous outputs."""
        values = self.values
        fields = {field: values[key] for field, key in MARKET_KEYS.items()}
        for field in ("per_increase", "per_decrease"):
            fields[field] = values.get(f"cost.{field}", values[PARAMETERS[f"cost.{field}"].follows])
        if "tax.per_unit" in values:
            fields["per_unit"] = fields["per_unit"] + values["tax.per_unit"]
        if "demand.intercept" in values:  # a line's midpoint has an elasticity of 1
            price = values["demand.intercept"] / 2
            middle = {"price": price, "quantity": price / values["demand.slope"]}
            middle["elasticity"] = np.ones(1)
            fields |= {k: np.where(np.isnan(price), fields[k], v) for k, v in middle.items()}
        return Market(**fields, previous=np.zeros((1, *fields["floor"].shape[1:])))

    @cached_property
    def structures(self) -> Structure | None:
        """Likewise, if the scenario has any market structure."""
        fields: dict[str, Any] = {
            f: self.values[k] for f, k in STRUCTURE_KEYS.items() if k in self.values
        }
        if not fields and not unsupported(self.values):
            return None
        plain = Structure.plain(*self.values["floor"].shape[1:])._asdict()
        if "location" in self.values:
            markets = self.values["demand.quantity"].shape[1:]
            plain["linear"] = np.zeros(markets, bool)
            plain["conduct"] = np.ones((plain["conduct"].size, markets[0]))
        fields = {field: np.asarray(value)[None] for field, value in plain.items()} | fields
        return Structure(**fields | {"linear": fields["linear"] > 0})

    @property
    def rest(self) -> dict[str, Array]:
        """The values that `periods` and `structures` do not take in."""
        taken = {*MARKET_KEYS.values(), *STRUCTURE_KEYS.values(), *_TRANSLATED_KEYS}
        return {key: values for key, values in self.values.items() if key not in taken}

    def in_each_period(self, key: str) -> Array:
        """A key's values with a row for every period, even if they do not vary."""
        values = self.values[key]
        return np.broadcast_to(values, (self.last - self.first, *values.shape[1:]))

    def markets(self, start: int = 0) -> Iterator[tuple[int, Market, Structure | None]]:
        """Yield each period from `start` on."""
        span = range(max(start, self.first), self.last)
        structures = self._each(self.structures, span) if self.structures else repeat(None)
        return zip(span, self._each(self.periods, span), structures, strict=False)

    def window(self, first: int, last: int, previous: Array | None = None) -> Window:
        """Some of the block's periods, after these `previous` outputs."""
        span = slice(first - self.first, last - self.first)

        def cut(values: Any) -> Any:
            return values if len(values) == 1 else values[span]

        plain = Structure.plain(*self.values["floor"].shape[1:])
        structure = self.structures or Structure._make(np.asarray(v)[None] for v in plain)
        market = Market._make(map(cut, self.periods))
        structure = Structure._make(map(cut, structure))
        if "location" not in self.values:
            market, structure = in_one_region(market, structure)
        if previous is not None:
            market = market._replace(previous=previous[None])
        values = _WithDefaults({key: cut(each) for key, each in self.values.items()})
        if "location" not in self.values:  # in a window, there is always a region axis
            for key in _BY_REGION.keys() & values.keys():
                values[key] = np.expand_dims(values[key], _BY_REGION[key])
        firms, commodities = market.floor.shape[1:]
        values.sizes = {
            "firm": firms,
            "commodity": commodities,
            "substitute": commodities,
            "region": market.quantity.shape[1],
            "cap": structure.shared_limit.shape[1],
        }
        return Window(last - first, market, structure, values)

    def industry(self, previous: Array) -> Industry:
        """The first period alone, with any structure spelt out."""
        _, market, structure = next(self.markets())
        structure = structure or Structure.plain(*previous.shape)
        return Industry.of(market._replace(previous=previous), structure)

    def _each(self, periods: Any, span: range) -> Iterator[Any]:
        """What does not vary is the same object throughout."""
        fields = [values[0] for values in periods]
        varying = [(slot, values) for slot, values in enumerate(periods) if len(values) > 1]
        for period in span:
            for slot, values in varying:
                fields[slot] = values[period - self.first]
            yield periods._make(fields)
