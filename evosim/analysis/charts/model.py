"""A chart is panels of series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two darker ones.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c564b", "#5b4b9a")
GREY = "#b8bcc2"
INK = "#222222"
GAIN = COLOURS[0]
LOSS = COLOURS[3]
PLURALS = {"commodity": "commodities"}

Style = Literal["line", "limit", "steps", "dots", "crowd", "band", "area", "blocks", "bars", "heat"]


@dataclass(frozen=True)
class Axis:
    """With `names`, positions 0, 1, 2 and so on are shown by them. Dates are in UTC."""

    label: str = ""
    unit: str = ""
    names: Sequence[str] = ()
    dates: bool = False
    zone: Any = None
    whole: bool = False
    log: bool = False

    @property
    def title(self) -> str:
        return (
            f"{self.label} ({self.unit})" if self.label and self.unit else self.label or self.unit
        )


@dataclass(frozen=True)
class Series:
    """Points at `x` and `y`, unless the style says otherwise.

    A "band", an "area" and "blocks" reach from `base` by `y`; blocks are `width` wide, around `x`.
    "bars" are `x` long, at `y`, with any `interval` and `notes` of their values.
    A "crowd" has a row of `y` for each of its `notes`. "heat" has a row of `z` for each `y`.
    Series of one name share a legend entry, and one without a name has none.
    """

    style: Style
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str | Sequence[str] = COLOURS[0]
    opacity: float = 1.0
    base: np.ndarray | None = None
    width: np.ndarray | None = None
    interval: tuple[np.ndarray, np.ndarray] | None = None
    z: np.ndarray | None = None
    span: tuple[float, float] | None = None  # of the colours of "heat"
    notes: Sequence[str] = ()

    @property
    def lone(self) -> bool:
        """Whether it has too few points to show as a line."""
        return bool(np.count_nonzero(~np.isnan(self.y)) < 2)

    def reach(self) -> tuple[float, float]:
        """The part of `x` that shows "bars", with room for their notes."""
        low, high = self.interval or (self.x, self.x)
        least = float(low.min(initial=0))
        most = float(high.max(initial=0))
        return 1.03 * least, most + 0.3 * (most - least or 1)


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    series: Sequence[Series]
    marks: Sequence[tuple[Any, str]] = ()  # positions on `x`, and what began there
    title: str = ""
    place: Mapping[str, str] = field(default_factory=dict)  # such as its commodity


@dataclass(frozen=True)
class Chart:
    """`sizes` counts the labels that the panels' places were picked from."""

    title: str
    panels: Sequence[Panel]
    sizes: Mapping[str, int] = field(default_factory=dict)

    @property
    def heading(self) -> str:
        """The title, with what the panels leave out."""
        counts = {dim: len({panel.place[dim] for panel in self.panels}) for dim in self.sizes}
        cut = [
            f"{counts[dim]} of {size:,} {PLURALS.get(dim, dim + 's')}"
            for dim, size in self.sizes.items()
            if counts[dim] < size
        ]
        return f"{self.title} ({', '.join(cut)})" if cut else self.title
