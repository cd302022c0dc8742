"""Every parameter: its dimensions, default and range, and its name in a trajectory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    """The values that a parameter may take. NaN is in none of them."""

    wording: str
    holds: Callable[[Any], Any]


FINITE = Range("a finite number", np.isfinite)
POSITIVE = Range("above 0 and finite", lambda v: (v > 0) & (v < math.inf))
NOT_NEGATIVE = Range("0 or more, and finite", lambda v: (v >= 0) & (v < math.inf))
POSITIVE_OR_INF = Range("above 0 (or .inf)", lambda v: v > 0)
UPPER = Range("a number or .inf", lambda v: v > -math.inf)
LOWER = Range("a number or -.inf", lambda v: v < math.inf)

OTHERS = "*"  # in a mapping, the value for the names left out
NAMED_DIMS = ("firm", "commodity", "constraint")
COMMODITY, FIRM, OUTPUT = ("commodity",), ("firm",), ("firm", "commodity")


@dataclass(frozen=True)
class Parameter:
    """A `*` in `key` stands for a name, and those names run along the dimension `across`."""

    key: str
    variable: str
    dims: tuple[str, ...]
    range: Range
    long_name: str
    default: float | None = None
    across: str | None = None

    @property
    def own_dims(self) -> tuple[str, ...]:
        """The dimensions of one value as a user writes it."""
        return tuple(dim for dim in self.dims if dim != self.across)

    def over(self, dims: tuple[str, ...]) -> "Parameter":
        """The same parameter once a mapping has fixed its other dimensions."""
        return replace(self, dims=dims)

    def name_in(self, key: str) -> str | None:
        """What the `*` stands for in `key`: '' without one, None if `key` is another's."""
        head, star, tail = self.key.partition("*")
        if not star:
            return "" if key == self.key else None
        fits = key.startswith(head) and key.endswith(tail) and len(key) > len(head + tail)
        return key[len(head) : -len(tail)] if fits else None


def _plain(
    key: str, dims: tuple[str, ...], allowed: Range, long_name: str, default: float | None = None
) -> Parameter:
    return Parameter(key, key.replace(".", "_"), dims, allowed, long_name, default)


PARAMETERS = {
    parameter.key: parameter
    for parameter in (
        _plain("demand.elasticity", COMMODITY, POSITIVE, "price elasticity of demand"),
        _plain("demand.quantity", COMMODITY, POSITIVE, "reference quantity of demand"),
        _plain("demand.price", COMMODITY, POSITIVE, "reference price of demand", 1.0),
        _plain("cost.per_unit", OUTPUT, FINITE, "constant part of marginal cost"),
        _plain("cost.scale", OUTPUT, POSITIVE_OR_INF, "scale of rising marginal cost", math.inf),
        _plain("cost.elasticity", OUTPUT, POSITIVE, "elasticity of rising marginal cost", 1.0),
        _plain("cost.per_change", OUTPUT, NOT_NEGATIVE, "cost per unit of change", 0.0),
        _plain("floor", OUTPUT, LOWER, "least production allowed", 0.0),
        _plain("capacity", OUTPUT, UPPER, "most production allowed", math.inf),
        Parameter(
            "constraints.*.use",
            "constraint_use",
            ("firm", "constraint", "commodity"),
            FINITE,
            "use of a constraint per unit produced",
            default=0.0,
            across="constraint",
        ),
        Parameter(
            "constraints.*.limit",
            "constraint_limit",
            ("firm", "constraint"),
            UPPER,
            "limit of a constraint",
            default=math.inf,
            across="constraint",
        ),
    )
}
INITIAL = _plain("initial", OUTPUT, FINITE, "production before the first period")
SETTINGS = ("name", "time", "firms", "commodities", "seed", "generator", "shifts")


def find(key: str) -> tuple[Parameter, str] | None:
    """The parameter that a dotted key addresses, and the name in place of its `*`."""
    if key in PARAMETERS:
        return PARAMETERS[key], "*" if "*" in key else ""
    for parameter in PARAMETERS.values():
        if parameter.across and (name := parameter.name_in(key)):
            return parameter, name
    return None


def keys_under(section: str) -> list[str]:
    """The keys allowed directly under a section such as 'cost.' or 'constraints.*.'."""
    keys = [*SETTINGS, *PARAMETERS, INITIAL.key]
    below = (key.removeprefix(section).split(".")[0] for key in keys if key.startswith(section))
    return list(dict.fromkeys(below))
