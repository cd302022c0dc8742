"""`ds.evosim`: the economic measures, and tables, checks and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures, periods, selection, units
from evosim.analysis.checking.audit import audit
from evosim.analysis.comparisons import Comparisons
from evosim.analysis.summaries import Summaries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis(Comparisons, Summaries):
    """Measures and plots for a run or a sweep. docs/topics/analysis.md lists them all."""

    def binding(self) -> pd.DataFrame:
        """A row for each limit and period in which it has a positive shadow price."""
        ds = self._ds
        frames = []
        keys = [*measures.run_dims(ds), "time", "firm"]
        for variable, kind, dim in (
            ("shared_price", "cap", "cap"),
            ("link_price", "link", "link"),
            ("shadow_price", "constraint", "constraint"),
            ("capacity_shadow_price", "capacity", "commodity"),
        ):
            if variable in ds:
                prices = ds[variable]
                prices = prices if "firm" in prices.dims else prices.expand_dims(firm=[""])
                prices = prices.transpose(*keys, dim)
                where = np.nonzero(prices.values > 0)
                labels = [prices[d].values[k] for d, k in zip(prices.dims, where, strict=True)]
                columns = dict(zip([*keys, "name"], labels, strict=True))
                columns["time"] = periods.shown(columns["time"], ds.time)
                frames.append(
                    pd.DataFrame(columns).assign(kind=kind, shadow_price=prices.values[where])
                )
        return pd.concat(frames, ignore_index=True)[[*keys, "kind", "name", "shadow_price"]]

    def check(self, tolerance: float = 1e-9) -> xr.Dataset:
        """Test each period again from the stored inputs: `residual`, `accounts` and `ok`.

        A period is `ok` if both errors are within `tolerance`.
        With stocks or foresight, `trusted` marks the periods that the Dataset cannot prove alone.
        It raises `ValueError` if the Dataset has an input or a result that it cannot audit.
        """
        return audit(units.unlabelled(self._ds), tolerance)

    def derivatives(
        self,
        parameter: str,
        *,
        time: Any = None,
        firm: Any = None,
        commodity: Any = None,
        region: Any = None,
    ) -> xr.Dataset:
        """How a period's `production`, `price` and `shared_price` answer a rise in a parameter.

        `parameter` is a key such as "cost.per_unit", or "previous_production". `firm`,
        `region` and `commodity` narrow it as they do a shift; `time` picks periods. Along `side`
        come the slopes above ("up") and below ("down") its value, and `one_sided` marks where they
        differ. With regions there are those of `sales`, `flow` and `link_price` too.
        """
        from evosim.analysis.derivatives import derivatives

        ds = self._ds if time is None else selection.periods(self._ds, time)
        where = {"firm": firm, "region": region, "commodity": commodity}
        found = derivatives(units.unlabelled(ds), parameter, where)
        return found.assign_coords({name: ds[name].variable for name in units.tags(ds)})

    def table(self, name: str = "outputs", *, skip_empty_shipments: bool = False) -> pd.DataFrame:
        """The tidy table of `evosim export` with this `name`, with a row for each observation.

        `skip_empty_shipments` leaves out the rows of `shipments` in which nothing is sent.
        """
        from evosim.analysis.exporting.tables import table

        return table(self._ds, name, skip_empty_shipments)

    def plot(self, kind: str = "overview", *, ax: Any = None, **options: Any) -> Figure:
        """Draw one `kind` of plot and return its matplotlib figure.

        `ax` is an axes to draw on, or one for each panel. The `options` depend on the kind: `by`
        groups firms by "owner", "region" or a tag, and `commodity` chooses the panels. For "fan",
        `by` is a swept key instead, and each of its values gets a fan of its own.
        """
        from matplotlib import pyplot

        from evosim.analysis import figures
        from evosim.analysis.charts.kinds import charts

        rows = charts(self._ds, kind, **options)
        if ax is not None:
            return figures.on_axes(ax, rows)
        figure = pyplot.figure()
        if "inline" in pyplot.get_backend():
            pyplot.close(figure)  # a notebook would show the returned figure twice
        return figures.on_figure(figure, rows)
