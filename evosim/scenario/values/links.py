"""The key `links`, as a mapping by name whichever way it was written."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from evosim.errors import ScenarioError, listing, suggestion
from evosim.scenario import overrides
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import OTHERS, PARAMETERS
from evosim.scenario.reading import scalars
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import TABLE_KEYS, TableSpec, is_table

_KEYS = [key.removeprefix("links.*.") for key in PARAMETERS if key.startswith("links.*.")]
_BY_COLUMN = {key.replace(".", "_"): key for key in _KEYS}
_NAMES = ("link", "from", "to")


def by_name(value: Any, tables: Tables) -> Any:
    """Beside a table, a link's name changes that row. `*` changes every link."""
    if not isinstance(value, Mapping):
        return value
    links = {name: entry for name, entry in value.items() if name != OTHERS}
    if is_table(value):
        spec = TableSpec.read({key: links.pop(key) for key in TABLE_KEYS if key in links})
        changes = links
        links = _rows(spec, tables)
    elif overrides.LINK_DEFAULTS in links:
        defaults = links.pop(overrides.LINK_DEFAULTS)
        return {name: link and _changed(defaults, name, link) for name, link in links.items()}
    else:
        changes = {}
    rows = Axis("link", list(links))
    changes = {_spelt_as_in(rows, name, entry): entry for name, entry in changes.items()}
    if OTHERS in value:
        changes = dict.fromkeys(links, value[OTHERS]) | {
            name: _changed(value[OTHERS], name, entry) for name, entry in changes.items()
        }
    for name, entry in changes.items():
        if name not in links and not (isinstance(entry, Mapping) and "from" in entry):
            raise ScenarioError(f"'{name}' is no link in the table. {suggestion(name, links)}")
        links[name] = entry and _changed(links.get(name), name, entry)
    return links


def _spelt_as_in(rows: Axis, name: Any, entry: Any) -> Any:
    """A change finds its row whatever the case. A link with its own ends keeps its own name."""
    position = None if isinstance(entry, Mapping) and "from" in entry else rows.find(name)
    return name if position is None else rows.labels[position]


def _changed(link: Any, name: str, changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    for key, entry in changes.items():
        link = overrides.assign(link, str(key), entry, f"links.{name}")
    return link


def _rows(spec: TableSpec, tables: Tables) -> dict[str, Any]:
    columns = tables.records(spec, _NAMES, [name for name in _BY_COLUMN if name not in _NAMES])
    if lacking := [end for end in _NAMES[1:] if end not in columns]:
        raise ScenarioError(f"{spec.table} has no column `{lacking[0]}`. A link needs both ends.")
    links = dict[str, Any]()
    seen = Counter[str]()
    for cells in zip(*columns.values(), strict=True):
        row = {key: cell for key, cell in zip(columns, cells, strict=True) if cell is not None}
        name = row.pop("link", None)
        link = dict[str, Any]()
        if name is None:
            ends = f"{row.get('from')}-{row.get('to')}"
            seen[ends] += 1
            name = ends if seen[ends] == 1 else f"{ends}-{seen[ends]}"
        for column, cell in row.items():
            section, _, key = _BY_COLUMN[column].rpartition(".")
            holder = link.setdefault(section, {}) if section else link
            holder[key] = cell
        name = scalars.name(name)
        if name in links:
            raise ScenarioError(f"{spec.table} has the link {listing([name])} twice. Rename one.")
        links[name] = link
    return links
