"""Which runs a study has: the product of a grid, paired settings, samples and replications."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.reading import scalars
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.tables.spec import is_table

SAMPLERS = ("sobol", "lhs")


@dataclass(frozen=True)
class Factor:
    """Keys that change together, and their values in each row."""

    keys: tuple[str, ...]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Named:
    """A swept value, with the name that labels its runs."""

    name: Any
    value: Any


def without_names(runs: Factor) -> tuple[Sequence[Sequence[Any]], dict[str, list[Any]]]:
    """The rows with bare values, and each run's name for the keys whose values are named."""
    named = [k for k, cell in enumerate(runs.rows[0]) if isinstance(cell, Named)]
    if not named:
        return runs.rows, {}
    rows = [[cell.value if isinstance(cell, Named) else cell for cell in row] for row in runs.rows]
    return rows, {runs.keys[k]: [row[k].name for row in runs.rows] for k in named}


def with_names(
    keys: Sequence[str], rows: Sequence[Sequence[Any]], names: Mapping[str, Sequence[Any]]
) -> Factor:
    """The reverse of `without_names`."""
    named = [
        [
            Named(names[key][index], value) if key in names else value
            for key, value in zip(keys, row, strict=True)
        ]
        for index, row in enumerate(rows)
    ]
    return Factor(tuple(keys), named)


def axis(key: str, values: Any) -> Factor:
    """One key's values: a list of them, or a mapping that names each."""
    if isinstance(values, Mapping):
        if is_table(values):
            raise ScenarioError(f"{key}: a table is one value. Put it in a list, or name it.")
        if len(set(map(str, values))) < len(values):
            raise ScenarioError(f"{key}: two values have names that read alike. Rename one.")
        return Factor((key,), [(Named(name, value),) for name, value in values.items()])
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ScenarioError(f"{key}: a sweep needs a list of values, not {values!r}.")
    if isinstance(values, range | np.ndarray):
        Limit.RUNS.enforce(len(values))
    return Factor((key,), [(value,) for value in values])


def paired(table: Any) -> Factor:
    """One run for each row of a DataFrame, a list of mappings, or a mapping of columns."""
    if hasattr(table, "to_dict"):
        table = table.to_dict("list")
    if not isinstance(table, Mapping):
        rows = list(table)
        keys = dict.fromkeys(key for row in rows for key in row)
        table = {key: [row[key] for row in rows if key in row] for key in keys}
        if any(len(column) < len(rows) for column in table.values()):
            raise ScenarioError("Every row of paired settings must set the same keys.")
    if len({len(column) for column in table.values()}) != 1:
        raise ScenarioError("Paired settings need one or more columns, all of the same length.")
    return Factor(tuple(map(str, table)), list(zip(*table.values(), strict=True)))


@dataclass(frozen=True)
class _Span:
    """A range to sample. Whole numbers include both ends."""

    low: float
    high: float
    log: bool
    whole: bool

    @classmethod
    def read(cls, key: str, given: Any) -> "_Span":
        items = np.atleast_1d(np.array(given, object)).tolist()
        tags = [item for item in items if isinstance(item, str) and item in ("log", "int")]
        ends = [
            scalars.number(v) if scalars.is_number(str(v).removesuffix("%")) else math.nan
            for v in items
            if v not in tags
        ]
        if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
            raise ScenarioError(
                f"{key}: a range is two finite numbers, lower first, not {given}. "
                "They may be followed by 'log' or 'int'."
            )
        if "log" in tags and ends[0] <= 0:
            raise ScenarioError(f"{key}: a logarithmic range must start above 0, not {ends[0]:g}.")
        if "int" in tags and any(end % 1 for end in ends):
            raise ScenarioError(f"{key}: a range of whole numbers needs whole ends, not {given}.")
        return cls(ends[0], ends[1], "log" in tags, "int" in tags)

    def at(self, shares: np.ndarray) -> list[Any]:
        low = self.low
        high = self.high + self.whole
        values = low * (high / low) ** shares if self.log else shares * (high - low) + low
        return [int(min(v, self.high) // 1) for v in values] if self.whole else values.tolist()


def sampled(ranges: Mapping[str, Any], samples: int, sampler: str, seed: int) -> Factor:
    from scipy.stats import qmc

    if not ranges or not samples:
        raise ScenarioError("Sampling needs both ranges and a number of samples. Give the other.")
    spans = [_Span.read(key, given) for key, given in ranges.items()]
    engine = qmc.Sobol if scalars.choice(sampler, SAMPLERS) == "sobol" else qmc.LatinHypercube
    count = Limit.RUNS.enforce(scalars.whole_number(samples, 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the docs say so
        points = engine(len(spans), rng=scalars.whole_number(seed)).random(count)
    columns = (span.at(shares) for span, shares in zip(spans, points.T, strict=True))
    return Factor(tuple(ranges), list(zip(*columns, strict=True)))


def cross(factors: Sequence[Factor]) -> Factor:
    """Every combination, the last factor changing fastest, as in Hydra."""
    keys = tuple(key.lstrip("+") for factor in factors for key in factor.keys)
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ScenarioError(f"{twice[0]} is swept twice. Keep one; replications set scenario.seed.")
    if empty := [factor.keys[0] for factor in factors if not factor.rows]:
        raise ScenarioError(f"{empty[0]} has no values to sweep. Give it at least one.")
    Limit.RUNS.enforce(math.prod(len(factor.rows) for factor in factors))
    combinations = product(*(factor.rows for factor in factors))
    return Factor(keys, [list(chain.from_iterable(rows)) for rows in combinations])
