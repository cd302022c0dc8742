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

SAMPLERS = ("sobol", "lhs")


@dataclass(frozen=True)
class Factor:
    """Keys that change together, and their values in each row."""

    keys: tuple[str, ...]
    rows: Sequence[Sequence[Any]]


def axis(key: str, values: Any) -> Factor:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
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


def sampled(ranges: Mapping[str, Any], samples: int, sampler: str, seed: int) -> Factor:
    from scipy.stats import qmc

    if not ranges or not samples:
        raise ScenarioError("Sampling needs both ranges and a number of samples. Give the other.")
    bounds = []
    for key, ends in ranges.items():
        bounds.append([scalars.number(end) for end in np.atleast_1d(ends).tolist()])
        if len(bounds[-1]) != 2 or not -math.inf < bounds[-1][0] < bounds[-1][1] < math.inf:
            raise ScenarioError(f"{key}: a range is two finite numbers, lower first, not {ends}.")
    engine = qmc.Sobol if scalars.choice(sampler, SAMPLERS) == "sobol" else qmc.LatinHypercube
    count = Limit.RUNS.enforce(scalars.whole_number(samples, 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the docs say so
        points = engine(len(bounds), rng=scalars.whole_number(seed)).random(count)
    return Factor(tuple(ranges), qmc.scale(points, *np.transpose(bounds)).tolist())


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
