"""The pieces of HTML that a page is made of. Each escapes the text that it is given."""

from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import units
from evosim.analysis.words import rounded
from evosim.trajectory.units import COORDINATES, dim_of

MOST_ROWS = 200
NOISE = 1e-12  # of a column's largest value
# A column's kind of unit, and its heading where its name would not say enough.
KINDS = {
    "price": "price consumer_price producer_price",
    "quantity": "output consumption net_trade flow",
    "load": "load",
    "load_price": "link_price",
    "cap": "mean_use",
    "cap_price": "mean_price highest_price",
    "money_rate": """profit revenue production_cost annuities storage_cost transport_cost mean_rent
        cost_of_change tax_revenue tariff_revenue congestion_rent consumer_surplus""",
}
KIND_OF = {name: kind for kind, names in KINDS.items() for name in names.split()}
HEADINGS = {
    "revenue": "revenue after tax",
    "profit": "profit after tax",
    "annuities": "of it, annuities",
    "storage_cost": "of it, storage",
    "net_trade": "net exports",
    "hhi": "concentration (HHI)",
    "stood_still": "share that stood still",
}


class Tile(NamedTuple):
    label: str
    figure: str
    unit: str
    remark: str = ""


def paragraph(words: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(words)}</p>' if words else ""


def note(words: str, good: bool) -> str:
    return paragraph(words, "good" if good else "bad")


def tiles(each: Iterable[Tile]) -> str:
    quiet = '<span class="quiet">{}</span>'
    form = f'<div class="tile">{quiet}<b>{{}}</b> {{}}{quiet}</div>'
    return f'<div class="tiles">{"".join(form.format(*map(escape, tile)) for tile in each)}</div>'


def charts(cards: Iterable[str]) -> str:
    return f'<div class="charts">{"".join(cards)}</div>'


def table(title: str, frame: pd.DataFrame, ds: xr.Dataset) -> str:
    """Units go in the headings, or in a column of their own where they differ by row."""
    heading = f"<h2>{escape(title)}</h2>" if title else ""
    if not len(frame):
        return heading + "<p>None.</p>"
    rows = frame.head(MOST_ROWS).drop(columns=list(COORDINATES), errors="ignore")
    for kind in dict.fromkeys(KIND_OF[name] for name in rows if name in KIND_OF):
        labels = [units.unit(ds, kind, each) for each in rows.get(dim_of(kind), ())]
        if any(labels) and not units.unit(ds, kind):
            rows = rows.assign(**{f"unit_of_{kind}": labels})
    if "unit" in rows and not any(rows["unit"]):
        rows = rows.drop(columns="unit")
    head = ""
    columns = []
    for name, column in rows.items():
        style = "number" if column.dtype.kind in "if" else "text"
        figure = name if style == "number" else ""  # a tag may have a figure's name
        words = HEADINGS.get(figure, name.replace("_", " "))
        words = name.removeprefix("scenario.") if "." in name or name.endswith(" ") else words
        unit = units.unit(ds, KIND_OF[figure]) if figure in KIND_OF else ""
        head += f'<th class="{style}">{escape(words)}<span class="quiet">{escape(unit)}</span></th>'
        columns.append([f'<td class="{style}">{escape(cell)}</td>' for cell in _cells(column)])
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    more = f"And {len(frame) - MOST_ROWS:,} more rows." if len(frame) > MOST_ROWS else ""
    grid = f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'
    return heading + grid + paragraph(more, "quiet")


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column]
    if "." in column.name:  # a setting, which must tell runs apart
        return [f"{value:.6g}" for value in column]
    noise = NOISE * abs(column[np.isfinite(column)]).max()
    return [rounded(0.0 if abs(value) < noise else value) for value in column]
