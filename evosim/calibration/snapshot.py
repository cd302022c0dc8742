"""One period's parameters as a scenario: a mapping of arrays, or a YAML file with its tables."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import yaml

from evosim.market.declaration import COMMODITY, FIRM, MARKET, OUTPUT
from evosim.market.ranges import NAME
from evosim.scenario import calibrated, units
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import INITIAL
from evosim.vi.problem import Array

FILE = "scenario.yaml"
TABLES = {
    FIRM: "firms.csv",
    OUTPUT: "outputs.csv",
    MARKET: "markets.csv",
    ("firm", "region"): "conduct.csv",
    ("firm", *MARKET): "tariffs.csv",
    ("commodity", "substitute"): "substitutes.csv",
}
# Beside other values, places or tags could be read as their region or commodity.
OWN_TABLES = {"location": "locations.csv", "tags": "tags.csv"}
Entry = tuple[tuple[str, ...], tuple[str, ...], np.ndarray]  # its path of keys, dims and values


@dataclass(frozen=True)
class Snapshot:
    """`values` are as a block has them, and `scenario` gives the names."""

    scenario: Scenario
    period: int
    values: Mapping[str, Array]
    initial: Array
    record: Mapping[str, Array]  # the arrays under `calibrated`
    fit_scale: bool

    def mapping(self) -> dict[str, Any]:
        return self._tree(lambda path, dims, values: values)

    def files(self, preamble: str) -> dict[str, bytes]:
        """By name. The YAML file begins with the `preamble`."""
        columns: dict[tuple[str, tuple[str, ...]], dict[str, list[Any]]] = {}

        def written(path: tuple[str, ...], dims: tuple[str, ...], values: np.ndarray) -> Any:
            if dims == COMMODITY:
                return dict(zip(self.scenario.names.commodity, values.tolist(), strict=True))
            table = OWN_TABLES.get(path[0]) or TABLES[dims]
            name = ".".join(path)
            columns.setdefault((table, dims), {})[name] = values.ravel().tolist()
            return {"table": table, "column": name}

        tree = self._tree(written)
        text = yaml.safe_dump(
            tree, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )
        tables = {table: self._table(dims, each) for (table, dims), each in columns.items()}
        return {FILE: (preamble + text).encode()} | tables

    def _table(self, dims: tuple[str, ...], columns: Mapping[str, list[Any]]) -> bytes:
        labels = product(*(self.scenario.axes[dim].labels for dim in dims))
        text = io.StringIO()
        rows = ([*names, *cells] for names, *cells in zip(labels, *columns.values(), strict=True))
        csv.writer(text).writerows([[*dims, *columns], *rows])
        return text.getvalue().encode("utf-8-sig")

    def _tree(self, write: Callable[..., Any]) -> dict[str, Any]:
        """The scenario's keys. `write` takes an `Entry` that is not uniform, and gives its form."""
        scenario = self.scenario
        label = self.scenario.time.labels[self.period]
        countable = scenario.time.unit in ("year", "quarter", "month")
        tree: dict[str, Any] = {
            "name": scenario.name,
            "time": {"start": label, "stop": label} if countable else [label],
            "firms": list(scenario.names.firm),
            "commodities": list(scenario.names.commodity),
        }
        places = {"regions": scenario.names.region, "hubs": scenario.names.hub}
        tree |= {key: list(names) for key, names in places.items() if names}
        if scenario.units:
            tree["units"] = units.as_written(scenario)
        for path, dims, values in self._entries():
            section = tree
            for key in path[:-1]:
                section = section.setdefault(key, {})
            uniform = (values == values.flat[0]).all()
            section[path[-1]] = values.item(0) if uniform else write(path, dims, values)
        fitted = "scale" if self.fit_scale else "per_unit"
        tree[calibrated.KEY] = {"base": label, "fitted": fitted} | tree[calibrated.KEY]
        return tree

    def _entries(self) -> Iterator[Entry]:
        for key, parameter in self.scenario.parameters.items():
            if key not in self.values:
                continue
            values = self.values[key][0]
            path = tuple(key.split("."))
            if parameter.range is NAME:
                values = self.scenario.vocabulary(key)[values.astype(int)]
            if parameter.across:
                parts = np.moveaxis(values, parameter.dims.index(parameter.across), 0)
                names = self.scenario.axes[parameter.across].labels
                for name, part in zip(names, parts, strict=True):
                    yield (path[0], name, path[2]), parameter.own_dims, np.asarray(part)
            elif parameter.range is NAME or not np.all(values == parameter.default):
                yield path, parameter.dims, values
        for name, words in self.scenario.tags.items():
            yield ("tags", name), FIRM, np.array(words, object)
        yield (INITIAL.key,), OUTPUT, self.initial
        markets = self.scenario.parameters["demand.price"].dims
        for name, values in self.record.items():
            yield (calibrated.KEY, name), markets if name == "price" else OUTPUT, values
