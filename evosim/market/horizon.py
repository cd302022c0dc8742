"""How the periods of a window follow each other.

Components ask this for the period before, an earlier one or all later ones, and never count
periods themselves. Arrays begin with the window's periods.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evosim.vi.problem import Array


@dataclass(frozen=True)
class Horizon:
    periods: int

    def is_first(self, dims: int) -> np.ndarray:
        """A mask for arrays with so many dimensions besides time."""
        return self._positions(dims) == 0

    def before(self, values: np.ndarray, opening: Any) -> np.ndarray:
        """Each period's entry of the period before, and `opening` for the first."""
        shifted = np.empty_like(values)
        shifted[:1] = opening
        shifted[1:] = values[:-1]
        return shifted

    def later(self, values: np.ndarray, steps: np.ndarray, beyond: Any) -> np.ndarray:
        """Each entry as it is so many periods later, or `beyond` where `values` end before then."""
        at = self._positions(values.ndim - 1) + steps
        taken = np.take_along_axis(values, at.clip(0, len(values) - 1), 0)
        return np.where((at >= 0) & (at < len(values)), taken, beyond)

    def earlier(self, values: np.ndarray, steps: np.ndarray, beyond: Any) -> np.ndarray:
        """Each entry as it was so many periods earlier, or `beyond` before the window."""
        return self.later(values, -steps, beyond)

    def from_history(self, history: Array, steps: np.ndarray) -> Array:
        """Likewise, for what lies in the `history` before the window, and 0 for the rest."""
        return self.later(history, len(history) - steps, 0.0)

    def last_marked(self, values: np.ndarray, marked: np.ndarray, opening: Any) -> np.ndarray:
        """Each entry as it was in the latest earlier period that is `marked` for it."""
        positions = np.where(marked, self._positions(marked.ndim - 1), -1)
        latest = self.before(np.maximum.accumulate(positions), -1)
        taken = np.take_along_axis(values + np.zeros_like(latest), latest.clip(0), 0)
        return np.where(latest >= 0, taken, opening)

    def so_far(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Each period's entry combined with those of all earlier ones."""
        return combine.accumulate(values)

    def from_now_on(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """Each period's entry combined with those of all later ones."""
        return combine.accumulate(values[::-1])[::-1]

    def up_to(self, period: int) -> slice:
        """That period, and all before it."""
        return slice(period + 1)

    def carried(self, opening: Any, kept: Any, added: Array) -> Array:
        """A stock that in each period is `kept` times what it was, plus what is `added`."""
        kept = np.broadcast_to(kept, added.shape)
        levels = np.empty(added.shape)
        level = opening
        for period in range(self.periods):
            level = kept[period] * level + added[period]
            levels[period] = level
        return levels

    def held(self, values: Array, holds: np.ndarray, lower: Array, upper: Array) -> Array:
        """`values`, but exactly as in the period before wherever `holds`, within the bounds."""
        values = values.copy()
        lower = np.broadcast_to(lower, values.shape)
        upper = np.broadcast_to(upper, values.shape)
        for period in range(1, self.periods):
            same = np.minimum(np.maximum(values[period - 1], lower[period]), upper[period])
            values[period] = np.where(holds[period], same, values[period])
        return values

    def _positions(self, dims: int) -> np.ndarray:
        return np.arange(self.periods).reshape(-1, *[1] * dims)
