"""A component with keys of every shape that none of the package's own has. It is never solved."""

from evosim.market import ranges
from evosim.market.declaration import FIRM, MARKET, OUTPUT, Component, Parameter, Result, Stage


def faults(scenario):
    if "lease.rent" in scenario.inputs and any(
        (v > 9).any() for v in scenario.over_time("lease.rent")
    ):
        yield "lease.rent", "it is usury."


COMPONENT = Component(
    "lease",
    parameters=(
        Parameter("lease.rent", OUTPUT, ranges.ROOM, "required"),
        Parameter("lease.late_rent", OUTPUT, ranges.ROOM, "", float("nan"), follows="lease.rent"),
        Parameter("lease.terms.notice", (), ranges.WHOLE, "nested", 0.0, fixed=True),
        Parameter("lease.renews", FIRM, ranges.SWITCH, "switch", 1.0, when_absent=0.0),
        Parameter("lease.imports", MARKET, ranges.ROOM, "by region", 0.0),
        Parameter("shared.*.toll", ("cap",), ranges.ROOM, "", 0.0, across="cap", needs="region"),
        Parameter("pools.*.size", ("pool",), ranges.ROOM, "new members", 0.0, across="pool"),
        Parameter("pools.*.fee.flat", ("pool",), ranges.ROOM, "nested", 0.0, across="pool"),
        Parameter("pools.*.share", ("pool", "firm"), ranges.SHARE, "unset", 1.0, across="pool"),
    ),
    results=(Result("leased_area", OUTPUT, "area", carries="stock"),),
    add=lambda draft: None,
    stage=Stage.CAPACITY,
    faults=faults,
)
