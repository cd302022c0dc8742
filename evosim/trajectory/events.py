"""The periods in which something begins, which charts mark on their time axis."""

import json
from collections.abc import Mapping
from typing import Any


def events(attrs: Mapping[Any, Any], sudden: bool = False) -> list[tuple[int, str]]:
    """A run's shifts, entries, exits and branch, by position among its planned periods.

    Whatever is in force from the first period on is no event. `sudden` leaves out gradual ones.
    """
    plan = json.loads(attrs["plan"])
    found = [(plan.get("branched", 0), "branch")]
    for shift in plan["shifts"]:
        name = shift["name"]
        over = shift["end"] + 1
        if name == "entry" and shift["kind"] == "set" and not shift["start"]:
            found.append((over, name))  # stored as the closure that it ends
        elif not sudden or shift["kind"] in ("set", "add", "times"):
            last = shift["end"] if shift["kind"] in ("growth", "ramp") else over
            found.append((shift["start"], name))
            if over < attrs["planned_periods"]:
                found.append((last, f"{name} ends"))
    return sorted({(k, name) for k, name in found if 0 < k < attrs["planned_periods"]})
