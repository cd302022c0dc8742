"""What a sweep's settings show of its design: each key's scale, and which keys move together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components

FEW = 8  # values; fewer cannot show that two keys vary independently
CHANCE = 1e-4  # that two keys which were sampled independently are taken to move together


@dataclass(frozen=True)
class Key:
    """`codes` numbers each run's value. `places` puts the values on [0, 1], if they have order."""

    name: str
    codes: np.ndarray
    places: np.ndarray | None
    is_seed: bool = False

    @classmethod
    def read(cls, name: str, values: np.ndarray, is_seed: bool = False) -> Self:
        if values.dtype.kind not in "iuf" or is_seed or np.isnan(values).any():
            return cls(name, pd.factorize(values, use_na_sentinel=False)[0], None, is_seed)
        levels, codes = np.unique(values.astype(float), return_inverse=True)
        even = np.linspace(0, 1, len(levels))
        if len(levels) < FEW or not np.isfinite(levels).all():
            return cls(name, codes, even)
        scales = [levels, np.log(levels)] if levels[0] > 0 else [levels]
        places = [(scale - scale[0]) / np.ptp(scale) for scale in scales]
        return cls(name, codes, min(places, key=lambda each: abs(each - even).max()))

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    def distances(self, runs: np.ndarray) -> np.ndarray:
        codes = self.codes[runs]
        if self.places is None:
            return (codes[:, None] != codes).astype(float)
        return abs(self.places[codes, None] - self.places[codes])


def combined(keys: Sequence[Key]) -> np.ndarray:
    """A number for each run's combination of these keys' values."""
    return np.unique([key.codes for key in keys], axis=1, return_inverse=True)[1].ravel()


def without_copies(keys: list[Key], outcomes: np.ndarray) -> tuple[list[Key], np.ndarray]:
    """Drop each key that is crossed with the others and changes nothing, and the runs it copies.

    Copies would pass for evidence that a fit is good. `outcomes` have a variance of 1.
    """
    for key in keys if keys[1:] else ():
        others = [other for other in keys if other is not key]
        _, first, group = np.unique(combined(others), return_index=True, return_inverse=True)
        crossed = combined(keys).max() + 1 == key.levels * len(first)
        if crossed and abs(outcomes - outcomes[first][group]).max() < 1e-7:
            kept = key.codes == 0
            others = [replace(other, codes=other.codes[kept]) for other in others]
            return without_copies(others, outcomes[kept])
    return keys, outcomes


def factors(keys: Sequence[Key]) -> list[list[Key]]:
    """The keys, in groups that vary independently of each other."""
    linked = np.zeros((len(keys), len(keys)), bool)
    for (i, one), (j, other) in combinations(enumerate(keys), 2):
        linked[i, j] = _move_together(one, other)
    count, groups = connected_components(linked, directed=False)
    return [list(compress(keys, groups == group)) for group in range(count)]


def _move_together(one: Key, other: Key) -> bool:
    pairs = np.unique([one.codes, other.codes], axis=1)
    count = pairs.shape[1]
    if count == one.levels * other.levels:
        return False
    for key in (one, other):
        settles_both = key.levels == count
        if settles_both and (key.places is None or count < min(FEW, len(key.codes))):
            return True
    if one.places is not None and other.places is not None:
        ranks = stats.spearmanr(*pairs)
        if abs(ranks.statistic) > (0.4 if ranks.pvalue < CHANCE else 0.999):
            return True
    # Quarters of the ranges catch a link that is not monotone.
    bins = [
        codes if key.places is None else 4 * codes // key.levels
        for key, codes in zip((one, other), pairs, strict=True)
    ]
    table = stats.contingency.crosstab(*bins).count
    strong = stats.contingency.association(table) > 0.4
    return bool(strong and stats.chi2_contingency(table).pvalue < CHANCE)
