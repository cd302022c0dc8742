"""A scenario's mappings, with every key checked against those that the components declare.

A section such as `cost` has fixed keys. One such as `links` has members, which the user names.
"""

from collections.abc import Mapping
from typing import Any

from evosim.errors import ScenarioError
from evosim.scenario.axes import Axis, numbered
from evosim.scenario.parameters import MEMBER_DIMS, PARAMETERS, keys_under
from evosim.scenario.reading import scalars
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.library import Tables
from evosim.scenario.values import links
from evosim.vi.problem import Array

Sections = dict[str, dict[str, Any]]  # by the name of a section or a member: its values as written

_LIMITS = ("constraints", "shared")  # each of their members has a `use` and a `limit`


def _sections_with_fixed_keys() -> tuple[str, ...]:
    """Each comes after the one that holds it."""
    found = []
    for key, parameter in PARAMETERS.items():
        if not parameter.across:
            words = key.split(".")
            found += [".".join(words[:count]) for count in range(1, len(words))]
    return tuple(dict.fromkeys(found))


_SECTIONS = _sections_with_fixed_keys()


def read_sections(content: Mapping[str, Any], problems: Problems) -> Sections:
    """The sections with fixed keys. The top level is the one called ''."""
    sections = {"": problems.section("", content, keys_under(""))}
    for section in _SECTIONS:
        parent, _, name = section.rpartition(".")
        written = sections[parent].get(name)
        sections[section] = problems.section(section, written, keys_under(f"{section}."))
    return sections


def read_members(
    section: str,
    top: Mapping[str, Any],
    drawn: Mapping[str, Array],
    axes: Mapping[str, Axis],
    tables: Tables,
    problems: Problems,
) -> tuple[Axis, Sections]:
    """The axis of a section's members, with any `drawn` ones first, and those that are written."""
    dim = MEMBER_DIMS[section]
    drawn_limits = drawn.get(f"{section}.*.limit")
    drawn_names = () if drawn_limits is None else numbered("row", drawn_limits.shape[2])
    if top.get(section) is None:
        return Axis(dim, drawn_names), {}

    members: Sections = {}
    known = keys_under(f"{section}.*.")
    for written_name, entry in _by_name(section, top[section], tables, problems).items():
        key = f"{section}.{written_name}"
        with problems.under(key):
            member = problems.section(key, entry, known)
            name = scalars.name(written_name)
            if name in members:
                raise ScenarioError("another has the same name. Keep one.")
            members[name] = _flattened(section, name, member, problems)
            if section in _LIMITS and "use" not in member and name not in drawn_names:
                raise ScenarioError("`use` is missing. To limit total output, write `use: 1`.")
    if section == "links" and members and not len(axes["region"]):
        problems.add(section, "it has no meaning without `regions`. Add those.")

    axis = Axis(dim, tuple(dict.fromkeys([*drawn_names, *members])))
    with problems.under(section):
        Limit.ENTRIES.enforce(len(axis) * len(axes["firm"]) * len(axes["commodity"]))
        return axis, members
    raise ScenarioError(*problems.found)  # too many to read on


def written_keys(sections: Sections, members: Mapping[str, Sections]) -> set[str]:
    """The keys that are set. Each shared cap has a use and a limit, if only by default."""
    keys: set[str] = set()
    for section, entries in sections.items():
        keys.update(f"{section}.{name}" if section else name for name in entries)
    for section, named in members.items():
        names = set[str]().union(*named.values())
        if named and section in _LIMITS:
            names |= {"use", "limit"}
        keys.update(f"{section}.*.{name}" for name in names)
    return keys


def _by_name(section: str, written: Any, tables: Tables, problems: Problems) -> dict[str, Any]:
    if section != "links":
        return problems.section(section, written)
    entries = None
    with problems.under(section):
        entries = links.by_name(written, tables)  # they may be the rows of a table
    return problems.section(section, entries)


def _flattened(
    section: str, name: str, member: dict[str, Any], problems: Problems
) -> dict[str, Any]:
    """A member's entries, with those of any section of its own under dotted keys."""
    pending = [key for key in member if f"{section}.*.{key}" not in PARAMETERS]
    while pending:
        inner = pending.pop(0)
        known = keys_under(f"{section}.*.{inner}.")
        entries = problems.section(f"{section}.{name}.{inner}", member.pop(inner), known)
        for leaf, value in entries.items():
            member[f"{inner}.{leaf}"] = value
            if f"{section}.*.{inner}.{leaf}" not in PARAMETERS:
                pending.append(f"{inner}.{leaf}")
    return member
