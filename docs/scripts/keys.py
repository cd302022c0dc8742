"""Writes reference/keys.md from what the components declare."""

import math
from collections.abc import Iterator
from pathlib import Path

from evosim.market import catalogue, ranges
from evosim.market.declaration import SPENT, Component, Parameter, Result

PAGE = Path(__file__).parents[1] / "reference/keys.md"
INTRODUCTION = """\
# Keys and results

Every parameter of a scenario, every result, and every payment, by the feature that it belongs to.
`make reference` writes this page from the code. [Scenarios](../topics/scenario.md) explains how to
write a value, and lists the keys that are no parameters, such as `time` and `shifts`.

A `*` stands for the name of a constraint, a cap or a link. A scenario without `regions` has no
dimension `region`. Every result also runs along `time`, and so does a parameter that shifts. The
unit is a kind, whose label follows from the scenario's `units`.

Two entries depend on other keys. With regions, `demand.quantity` may also be 0, which means no
market. With `foresight: all`, firms by default plan again only when there is news."""


def _default(parameter: Parameter) -> str:
    if parameter.follows:
        return f"`{parameter.follows}`"
    if parameter.default is None:
        return "required"
    if parameter.range is ranges.NAME or math.isnan(parameter.default):
        return "none"
    if parameter.range is ranges.SWITCH:
        return str(bool(parameter.default)).lower()
    return "`.inf`" if math.isinf(parameter.default) else f"{parameter.default:g}"


def _meaning(parameter: Parameter) -> str:
    notes = [parameter.long_name]
    if parameter.fixed:
        notes.append("cannot change over time")
    if parameter.idle_without not in ("", parameter.key):
        notes.append(f"needs `{parameter.idle_without}`")
    elif parameter.needs:
        notes.append(f"needs `{parameter.needs}s`")
    return "; ".join(notes)


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _table(headings: list[str], rows: list[list[str]]) -> Iterator[str]:
    if rows:
        rule = "|---" * len(headings) + "|"
        yield "\n".join([_row(*headings), rule, *(_row(*row) for row in rows)])


def _key(parameter: Parameter) -> list[str]:
    return [
        f"`{parameter.key}`",
        _meaning(parameter),
        ", ".join(parameter.own_dims),
        parameter.range.wording,
        _default(parameter),
        parameter.unit.replace("_", " "),
    ]


def _result(result: Result) -> list[str]:
    meaning = result.long_name.replace("*", r"\*")
    return [f"`{result.name}`", meaning, ", ".join(result.dims), result.unit.replace("_", " ")]


def _section(component: Component) -> Iterator[str]:
    yield f"## {component.name}"
    headings = ["Key", "Meaning", "Varies by", "Must be", "Default", "Unit"]
    yield from _table(headings, list(map(_key, component.parameters)))
    headings = ["Result", "Meaning", "Dimensions", "Unit"]
    yield from _table(headings, list(map(_result, component.results)))
    payments = [
        [flow.name, flow.payer, "nobody: it is a real cost" if flow.payee == SPENT else flow.payee]
        for flow in component.cash_flows
    ]
    yield from _table(["Payment", "From", "To"], payments)


def page() -> str:
    blocks = [INTRODUCTION]
    for component in catalogue.COMPONENTS:
        blocks += _section(component)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
