"""The keys of a scenario: the parameters that the components declare, and the settings."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from functools import cache

from evosim.market import catalogue, ranges, support
from evosim.market.declaration import OUTPUT, Parameter
from evosim.market.model import Names

OTHERS = "*"  # in a mapping, the value for the names left out
# The sections whose members the user names, such as `links`, with the dimension of those names.
MEMBER_DIMS = {
    key.partition(".*")[0]: each.across for key, each in catalogue.KEYS.items() if each.across
}
DIMS_OF_NAMES = tuple(dim for dim in Names._fields if dim != "other_owners")
NAMED_DIMS = tuple(dict.fromkeys([*DIMS_OF_NAMES, *MEMBER_DIMS.values()]))
PLACES = ("location", "links.*.from", "links.*.to")  # the keys that name one
_ALL = catalogue.KEYS
# Calibration and derivatives know one period's market, with regions and substitutes, and no more.
_OF_ONE_PERIOD = {
    *support.PLAIN,
    *support.STRUCTURE,
    *PLACES,
    "demand.substitutes",
    "bulk",
    "tariff",
    *(f"links.*.{name}" for name in ("cost", "scale", "elasticity", "capacity", "loss")),
}
BEYOND_ONE_PERIOD = tuple(key for key in _ALL if key not in _OF_ONE_PERIOD)


@cache
def without_regions(dims: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dim for dim in dims if dim != "region")


# A scenario without regions has no such dimension. In one with them, a quantity of 0 is no market.
PARAMETERS = {key: each.over(without_regions(each.dims)) for key, each in _ALL.items()}
REGIONAL = _ALL | {"demand.quantity": replace(_ALL["demand.quantity"], range=ranges.NOT_NEGATIVE)}
INITIAL = Parameter(
    "initial",
    OUTPUT,
    ranges.FINITE,
    "production before the first period",
    unit="quantity",
    optional=False,
)
_PATTERNS = {  # the keys with a `*` by section, the longest first
    section: sorted((key for key in _ALL if key.startswith(f"{section}.*")), key=len, reverse=True)
    for section in MEMBER_DIMS
}
SETTINGS = (
    *("name", "time", "firms", "commodities", "regions", "hubs", "seed", "generator"),
    *("entry", "exit", "shifts", "calibrated", "units", "tags"),
)
UNITS_VARY_BY = {
    "quantity": "commodity",
    "money": "",
    "price": "commodity",
    "time": "",
    "stock": "commodity",
    "caps": "cap",
    "cap_price": "cap",
}


def table(regions: Sized) -> dict[str, Parameter]:
    """The parameters of a scenario with these regions, if any."""
    return REGIONAL if len(regions) else PARAMETERS


def find(key: str, among: Mapping[str, Parameter] = PARAMETERS) -> tuple[Parameter, str] | None:
    """The parameter that a dotted key addresses, and the name in place of its `*`."""
    if key in among:
        return among[key], "*" if "*" in key else ""
    for pattern in _PATTERNS.get(key.partition(".")[0], ()):
        if name := among[pattern].name_in(key):
            return among[pattern], name
    return None


@cache
def keys_under(section: str) -> tuple[str, ...]:
    """The keys allowed directly under a section such as 'cost.' or 'constraints.*.'."""
    keys = [*SETTINGS, *PARAMETERS, INITIAL.key]
    below = (key.removeprefix(section).split(".")[0] for key in keys if key.startswith(section))
    return tuple(dict.fromkeys(below))


def key_listing(dim: str) -> str:
    """The key that gives a dimension its names, such as `regions` or `shared`."""
    sections = {across: section for section, across in MEMBER_DIMS.items()}
    return sections.get(dim, f"{dim}s")
