"""Means over blocks of periods, since thousands of them side by side are a blur."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.charts import timing
from evosim.analysis.charts.model import Panel, Series

MOST_UNSMOOTHED = 1500
MOST_BLOCKS = 800
DAY = 24  # hours
WEEK = 7 * DAY


@dataclass(frozen=True)
class Smoothing:
    """Blocks of `size` periods, which lie at `positions` and have these `lengths`."""

    size: int
    positions: np.ndarray
    lengths: np.ndarray

    def applies(self, panel: Panel) -> bool:
        styles = {series.style for series in panel.series}
        return panel.x.whole and styles <= {"line", "limit", "crowd", "band", "area"}

    def panel(self, panel: Panel) -> Panel:
        return replace(panel, series=[self._series(each) for each in panel.series if each.x.size])

    def _series(self, series: Series) -> Series:
        at = np.searchsorted(self.positions, series.x)
        starts = np.unique(at // self.size, return_index=True)[1]

        def means(values: np.ndarray) -> np.ndarray:
            weights = self.lengths[at] * ~np.isnan(values)
            sums = np.add.reduceat(np.nan_to_num(values) * weights, starts, axis=-1)
            shares = np.add.reduceat(weights, starts, axis=-1)
            return sums / np.where(shares > 0, shares, np.nan)

        base = None if series.base is None else means(series.base)
        return replace(series, x=series.x[starts], y=means(series.y), base=base)


def smoothing_for(ds: xr.Dataset) -> Smoothing | None:
    count = ds.sizes["time"]
    if count <= MOST_UNSMOOTHED:
        return None
    size = DAY if count <= DAY * MOST_BLOCKS else WEEK * -(-count // (WEEK * MOST_BLOCKS))
    lengths = measures.duration(ds).broadcast_like(ds.time)
    lengths = lengths.mean([dim for dim in lengths.dims if dim != "time"]).fillna(1)
    return Smoothing(size, timing.positions(ds.time), lengths.values)
