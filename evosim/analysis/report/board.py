"""The charts on a page, each made in advance for every position of the switches that it obeys."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

from evosim.analysis.charts.model import Chart, Panel
from evosim.analysis.report import traces
from evosim.analysis.report.smoothing import Smoothing


@dataclass(frozen=True)
class Switch:
    """`options` are values by their labels. `of` counts them all, if only some are offered."""

    name: str
    label: str
    options: Mapping[str, Any]
    first: int = 0
    of: int = 0

    def html(self) -> str:
        if len(self.options) < 2:
            return ""
        items = [
            f'<option value="{k}"{" selected" if k == self.first else ""}>{escape(label)}</option>'
            for k, label in enumerate(self.options)
        ]
        offered = sum(value is not None for value in self.options.values())
        if offered < self.of:
            items.append(f"<option disabled>({offered} of {self.of:,})</option>")
        return f'<label>{self.label} <select name="{self.name}">{"".join(items)}</select></label>'


def _positions(switches: Sequence[Switch]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each as the page's script spells it, and with its values."""
    for at in itertools.product(*(enumerate(switch.options.values()) for switch in switches)):
        values = {switch.name: value for switch, (_, value) in zip(switches, at, strict=True)}
        yield ",".join(str(k) for k, _ in at), values


def _retitled(chart: Chart) -> list[Panel]:
    """Its panels, whose titles need not name the only commodity."""
    several = [dim for dim, size in chart.sizes.items() if size > 1]
    return [
        replace(panel, title=", ".join(panel.place[dim] for dim in several))
        if panel.place
        else panel
        for panel in chart.panels
    ]


class Board:
    """With a `smoothing`, each chart over time has a second view, in means of its blocks."""

    def __init__(self, *switches: Switch, smoothing: Smoothing | None = None) -> None:
        self.switches = {switch.name: switch for switch in switches}
        self.smoothing = smoothing
        if smoothing:
            options = {f"means of {smoothing.size:,} periods": True, "every period": False}
            self.switches["detail"] = Switch("detail", "Show", options)
        self._arrays = traces.Arrays()
        self._cards: list[dict[str, Any]] = []

    def card(self, make: Callable[..., Chart | None], obeys: str = "", *own: Switch) -> str:
        """`make` takes the switches named in `obeys`, and the card's `own`. None hides the card."""
        switches = [*(self.switches[name] for name in obeys.split()), *own]
        views = {}
        wide = False
        for key, chosen in _positions(switches):
            chart = make(**chosen)
            if chart:
                unchosen = {dim: n for dim, n in chart.sizes.items() if chosen.get(dim) is None}
                title = replace(chart, sizes=unchosen).heading
                panels = _retitled(chart)
                views[key] = self._view(title, panels)
                if self.smoothing and all(map(self.smoothing.applies, panels)):
                    title += f", in means of {self.smoothing.size:,} periods"
                    views[key]["smooth"] = self._view(title, map(self.smoothing.panel, panels))
                wide |= len(panels) > 1
        if not views:
            return ""
        self._cards.append({"switches": [switch.name for switch in switches], "views": views})
        controls = "".join(switch.html() for switch in own)
        return (
            f'<figure data-card="{len(self._cards) - 1}" class="{"wide" if wide else ""}">'
            f'<figcaption><h3></h3>{controls}</figcaption><div class="panels"></div></figure>'
        )

    def _view(self, title: str, panels: Iterable[Panel]) -> dict[str, Any]:
        return {"title": title, "panels": [traces.figure(each, self._arrays) for each in panels]}

    def text(self, make: Callable[..., str], obeys: str) -> str:
        """HTML that changes with the switches."""
        switches = [self.switches[name] for name in obeys.split()]
        first = ",".join(str(switch.first) for switch in switches)
        return "".join(
            f'<div data-obeys="{obeys}" data-at="{key}"{"" if key == first else " hidden"}>'
            f"{make(**chosen)}</div>"
            for key, chosen in _positions(switches)
        )

    def controls(self) -> str:
        log = '<label><input type="checkbox" name="log"> Log scale for lines</label>'
        return f"<nav>{''.join(switch.html() for switch in self.switches.values())}{log}</nav>"

    def data(self) -> dict[str, Any]:
        return {"cards": self._cards, "arrays": self._arrays.stored()}
