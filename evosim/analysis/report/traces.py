"""Charts as plotly.js takes them."""

import base64
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from evosim.analysis.charts.model import INK, Axis, Panel, Series

Json = dict[str, Any]
NUMBER = ",.4~r"
LINES: dict[str, Json] = {"line": {}, "limit": {"dash": "dot"}, "steps": {"shape": "hv"}}


class Arrays:
    """The page's numbers. Each distinct array is stored once, however many charts show it."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, str, str], int] = {}

    def put(self, values: Any, exact: bool = False) -> Json:
        values = np.asarray(values, float)
        kind = "f8" if exact or _delicate(values) else "f4"
        data = base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()
        key = kind, data, ",".join(map(str, values.shape))
        return {"stored": self._places.setdefault(key, len(self._places))}

    def stored(self) -> list[Json]:
        return [dict(zip(("dtype", "bdata", "shape"), key, strict=True)) for key in self._places]


def _delicate(values: np.ndarray) -> bool:
    """Single precision is ample for the eye, unless the values are extreme or barely vary."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    most = sizes.max(initial=0)
    return bool(most) and (not 1e-30 < most < 1e30 or 0 < np.ptp(sizes) < 1e-4 * most)


def plain(name: Any, width: int = 200) -> str:
    """A user's name as text: plotly would read tags, `$maths$` and hover's `%{fields}`."""
    name = " ".join(str(name).split())
    name = name if len(name) <= width else name[: width - 1] + "…"
    return escape(name, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def figure(panel: Panel, arrays: Arrays) -> Json:
    behind_first = sorted(panel.series, key=lambda series: series.style != "crowd")
    traces = [trace for series in behind_first for trace in _traces(series, panel, arrays)]
    listed: set[str] = set()
    for trace in traces:
        name = trace.get("legendgroup", "")
        if trace.setdefault("showlegend", bool(name) and name not in listed):
            listed.add(name)
    styles = {series.style for series in panel.series}
    pointwise = styles & {"heat", "dots"} or any(series.notes for series in panel.series)
    layout: Json = _marks(panel) | {
        "xaxis": _axis(panel.x, 8) | {"showgrid": "bars" in styles, "zeroline": "bars" in styles},
        "yaxis": _axis(panel.y, 16) | {"showgrid": not panel.y.names},
        "hovermode": "closest" if pointwise else "x unified",
        "showlegend": bool(listed),
    }
    for name, scale in (("x", panel.x), ("y", panel.y)):
        if scale.whole and not scale.dates and panel.series:
            shown = pd.Series(np.concatenate([getattr(each, name) for each in panel.series]))
            few = shown.max() - shown.min() < 8
            layout[f"{name}axis"] |= {"dtick": 1} if few else {}  # no year 2025.5
    if panel.y.names:
        layout["yaxis"] |= {"autorange": "reversed"}
    if "bars" in styles:
        layout["xaxis"] |= {"range": panel.series[0].reach()}
    stacked = any(series.base is not None and series.style != "band" for series in panel.series)
    loggable = not (panel.y.names or panel.y.log or panel.y.whole or stacked)
    return {"data": traces, "layout": layout, "loggable": loggable, "title": panel.title}


def _marks(panel: Panel) -> Json:
    shapes = []
    labels = []
    for k, (at, name) in enumerate(panel.marks):
        x = float(_numbers(np.array([at]), panel.x)[0])
        line = {"type": "line", "line": {"color": "#555", "width": 1, "dash": "dash"}}
        shapes.append(line | {"x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"})
        label = {"text": plain(name, 28), "x": x, "y": 1, "yref": "paper", "yanchor": "bottom"}
        if name:
            labels.append(label | {"showarrow": False, "yshift": -16 * (k % 2)})
    return {"shapes": shapes, "annotations": labels}


def _numbers(values: Any, scale: Axis) -> np.ndarray:
    """Dates as milliseconds on the run's own clocks, and spans of time likewise."""
    if values.dtype.kind == "M" and scale.zone:
        values = pd.DatetimeIndex(values, tz="UTC").tz_convert(scale.zone).tz_localize(None).values
    if values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[ms]").astype(float)
    return values


def _axis(scale: Axis, most: int) -> Json:
    found: Json = {"title": {"text": plain(scale.title)}, "type": "linear"}
    if scale.names:
        at = range(0, len(scale.names), -(-len(scale.names) // most))
        labels = [plain(scale.names[k], 32) for k in at]
        aliases = {str(k): plain(name, 32) for k, name in enumerate(scale.names) if k not in at}
        found |= {"tickvals": list(at), "ticktext": labels, "hoverformat": "d"}
        # Hover finds the names between the ticks by alias, which would also rename a tick "3".
        return found | {"labelalias": {k: v for k, v in aliases.items() if k not in labels}}
    if scale.dates:
        return found | {"type": "date"}
    if scale.log:
        return found | {"type": "log", "tickformat": ".2~e", "nticks": 4}
    plainly = {"hoverformat": "d", "tickformat": "~f"}
    return found | (plainly if scale.whole else {"hoverformat": NUMBER, "separatethousands": True})


def _traces(series: Series, panel: Panel, arrays: Arrays) -> list[Json]:
    put = arrays.put
    name = plain(series.name)
    colour = series.colour
    value = f"%{{y:{'.2e' if panel.y.log else NUMBER}}} {plain(panel.y.unit)}"
    x = put(_numbers(series.x, panel.x), exact=panel.x.whole)
    trace: Json = {"x": x, "name": plain(series.name, 32), "legendgroup": name, "type": "scatter"}
    hover = f"{name}: {value}" if name else value
    trace |= {"mode": "lines", "hovertemplate": f"{hover}<extra></extra>"}
    notes = list(map(plain, series.notes))
    marker = {"color": colour, "opacity": series.opacity}
    match series.style:
        case "crowd":
            trace |= {"line": {"color": colour, "width": 1}, "legendrank": 2000}
            trace |= {"mode": "lines" if len(series.x) > 1 else "markers"}
            return [
                trace | {"y": put(row), "hovertemplate": f"{note}: {value}<extra>%{{x}}</extra>"}
                for note, row in zip(notes, series.y, strict=True)
            ]
        case "band":
            trace |= {"line": {"color": colour, "width": 0}}
            fill = {"fill": "tonexty", "fillcolor": f"{colour}{round(255 * series.opacity):02x}"}
            lower = trace | {"y": put(series.base), "showlegend": False}
            return [lower, trace | fill | {"y": put(series.base + series.y)}]
        case "area":
            side = "above" if series.y.max() > 0 else "below"
            trace |= {
                "stackgroup": side,
                "fillcolor": colour,
                "line": {"color": colour, "width": 0},
            }
        case "blocks":
            edge = {"line": {"color": "white", "width": 0.4 if len(series.x) < 200 else 0.0}}
            trace |= {"type": "bar", "marker": marker | edge}
            trace |= {"width": put(_numbers(series.width, panel.x))}
            if notes:
                across = f"%{{width:{NUMBER}}} {plain(panel.x.unit)}"
                words = f"%{{hovertext}}: {across} at {value}<extra></extra>"
                trace |= {"hovertext": notes, "hovertemplate": words}
        case "bars":
            return _bars(series, panel, arrays)
        case "heat":
            trace = {"type": "heatmap", "x": x, "z": put(series.z), "hoverongaps": False}
            trace |= {"colorbar": {"title": {"text": name}, "thickness": 12, "outlinewidth": 0}}
            trace |= {"hovertemplate": f"%{{y}}, %{{x}}: %{{z:{NUMBER}}} {name}<extra></extra>"}
            trace |= {"colorscale": [[0, "#f7fbff"], [1, "#08306b"]] if series.span else "Viridis"}
            trace |= dict(zip(("zmin", "zmax"), series.span or (), strict=False))
        case "dots" if len(series.x) <= 2000:
            words = f"%{{x}}: {value}<extra>{'%{hovertext}' if notes else ''}</extra>"
            trace |= {
                "mode": "markers",
                "marker": marker,
                "hovertext": notes,
                "hovertemplate": words,
            }
        case "dots":  # as many markers would stall the page
            trace |= {"type": "histogram2d", "nbinsx": 200, "nbinsy": 60, "showscale": False}
            trace |= {"colorscale": [[0, "white"], [1e-6, "#bcd9ea"], [1, colour]]}
            trace |= {"hovertemplate": "%{z} near %{x}, %{y}<extra></extra>"}
        case _:
            line = {"color": colour, "width": 1 if len(series.x) > 1000 else 2}
            trace |= {"line": line | LINES[series.style]}
            trace |= {"mode": "markers" if series.lone else "lines"}
    return [trace | {"y": put(series.y)}]


def _bars(series: Series, panel: Panel, arrays: Arrays) -> list[Json]:
    put = arrays.put
    low, high = series.interval or (series.x, series.x)
    words = f"%{{y}}: %{{x:{NUMBER}}} {plain(panel.x.unit)}<extra></extra>"
    bars: Json = {"type": "bar", "orientation": "h", "x": put(series.x), "y": put(series.y)}
    bars |= {"marker": {"color": series.colour}, "hovertemplate": words, "width": 0.7}
    if series.interval:
        ends = {"array": list(high - series.x), "arrayminus": list(series.x - low)}
        bars["error_x"] = ends | {"type": "data", "symmetric": False, "color": INK, "thickness": 1}
    notes: Json = {"text": [f" {plain(note)}" for note in series.notes], "hoverinfo": "skip"}
    notes |= {
        "type": "scatter",
        "mode": "text",
        "textposition": "middle right",
        "cliponaxis": False,
    }
    return [bars, notes | {"x": put(high.clip(min=0)), "y": put(series.y)}]
