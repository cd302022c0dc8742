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

_TRANSLATED_KEYS = (
    *("cost.per_change", "cost.per_increase", "cost.per_decrease"),
    *("demand.intercept", "demand.slope"),
)


class _WithDefaults(dict[str, Array]):
    sizes: dict[str, int]

    def __missing__(self, key: str) -> Array:
        parameter = REGIONAL[key]
        return np.full((1, *(self.sizes[dim] for dim in parameter.dims)), parameter.default, float)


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
        values.sizes = dict(zip(("firm", "commodity"), market.floor.shape[1:], strict=True))
        values.sizes["cap"] = structure.shared_limit.shape[1]
        values.sizes["region"] = market.quantity.shape[1]
        values.sizes["link"] = self.values.get("links.*.from", np.empty(0)).size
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
