"""One self-contained HTML page for a run, a comparison of runs, or a sweep."""

import base64
import io
import json
import warnings
from collections.abc import Iterator, Mapping
from html import escape

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from evosim.analysis.measures import duration, taxes_paid, time_mean, total
from evosim.analysis.periods import on_common_periods, spelt_like
from evosim.analysis.showing import plots, stocks, structure
from evosim.errors import TrajectoryError, counted
from evosim.version import __version__

MOST_ROWS = 30
OUTCOMES = (*stocks.KINDS, "profits", "caps", "inertia")
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin-top: 2.2rem; font-size: 1.2rem; }
img { width: 100%; margin-top: 1.5rem; } .wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left; }
.number { text-align: right; } .quiet { color: #666; }
.good, .bad { padding: .5rem .8rem; border-left: 4px solid #009e73; background: #f0f9f5; }
.bad { border-color: #d55e00; background: #fdf3ec; } pre { background: #f6f6f6; padding: 1rem; }
"""


def page(results: Mapping[str, xr.Dataset]) -> str:
    """`results` are by the path that they came from."""
    first = next(iter(results.values()))
    if len(results) > 1:
        title, parts = f"Comparison of {len(results)} runs", _comparison(results)
    else:
        title, parts = (
            first.attrs["title"] or "Sweep",
            (_sweep if "run" in first.dims else _run)(first),
        )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n"
        f'<p class="quiet">Made by evosim {__version__}.</p></body></html>\n'
    )


def _run(ds: xr.Dataset) -> Iterator[str]:
    yield _sizes(ds)
    yield from _verdict(ds)
    if ds.sizes["time"]:
        yield _table("Commodities, averaged over time", ds.evosim.summary().reset_index())
        yield from _figures(ds, "production", "prices", "flows", *OUTCOMES)
        yield from (_table(*each) for each in _tables(ds))
        accounts = {"revenue": ds.evosim.revenue(), "production cost": ds.evosim.costs()}
        if "added_capacity" in ds:
            accounts["of it, annuities"] = ds.evosim.investment_costs()
        if "storage_cost" in ds:
            accounts["of it, storage"] = ds.evosim.storage_costs()
        if "shipment" in ds:
            accounts["transport cost"] = ds.evosim.transport_costs()
        accounts["cost of change"] = ds.cost_of_change
        money = {name: each.sum("commodity") for name, each in accounts.items()}
        firms = time_mean(ds, {}, money | {"profit": ds.profit}).to_dataframe().reset_index()
        yield _table("Firms, averaged over time", firms.sort_values("revenue", ascending=False))
        binding = ds.evosim.binding().groupby(["kind", "firm", "name"], sort=False).shadow_price
        limits = binding.agg(periods="size", mean_shadow_price="mean", highest="max").reset_index()
        yield _table("Limits that bound", limits.sort_values("periods", ascending=False))
        yield from _figures(ds, "convergence")
    settings = json.dumps(json.loads(ds.attrs["configuration"]), indent=2, ensure_ascii=False)
    yield "<details><summary>Configuration</summary>"
    yield f'<pre class="wide">{escape(settings)}</pre></details>'


def _sweep(ds: xr.Dataset) -> Iterator[str]:
    keys = json.loads(ds.attrs["swept"])
    runs = ds[["status", "cause"]].to_dataframe().reset_index()[["run", *keys, "status", "cause"]]
    unfinished = runs[runs.status != "complete"]
    yield _sizes(ds)
    if len(unfinished):
        yield _note(f"{len(unfinished):,} of {counted(len(runs), 'run')} did not finish.", False)
    if ds.sizes.get("time"):
        yield from _verdict(ds)
        yield from _figures(
            ds, "prices", "flows", "production", *OUTCOMES, "heatmap", "convergence"
        )
        yield _table("Runs, averaged over time", ds.evosim.summary().reset_index())
        yield from (_table(*each) for each in _tables(ds))
    if len(unfinished):
        yield _table("Runs that did not finish", unfinished)


def _comparison(results: Mapping[str, xr.Dataset]) -> Iterator[str]:
    if sweeps := [path for path, ds in results.items() if "run" in ds.dims]:
        raise TrajectoryError(
            f"{sweeps[0]} is a sweep. Report on it alone, or name runs inside it."
        )
    base = next(iter(results.values()))
    if any(
        ds.time.dtype.kind != base.time.dtype.kind and not spelt_like(ds, base).sizes["time"]
        for ds in results.values()
    ):
        raise TrajectoryError(
            "These runs label their periods in different ways. Report on each alone."
        )
    if len({"region" in ds.dims for ds in results.values()}) > 1:
        raise TrajectoryError("Only some of these runs have regions. Report on each alone.")
    for path, ds in results.items():
        yield from _verdict(ds, f"{path}: ")
    kept = ["production", "price", "profit", "cost_of_change", "previous_production"]
    aligned = on_common_periods(list(results.values()))
    runs = xr.concat([ds[kept] for ds in aligned], "run", join="outer")
    for parts, names in (
        (aligned, ("shared_price", "flow", "link_price", *["sales"] * ("region" in base.dims))),
        ([stocks.results(ds) for ds in aligned], stocks.TITLES),
    ):
        for name in names:
            if found := [ds[name] for ds in parts if name in ds]:
                each = [ds.get(name, found[0] * float("nan")) for ds in parts]
                runs[name] = xr.concat(each, "run", join="outer")
    runs = runs.assign_coords(
        run=[path if len(path) < 28 else "…" + path[-26:] for path in results]
    )
    if not runs.sizes["time"]:
        return
    yield from _figures(runs, "prices", "flows", "production", *OUTCOMES)
    (base_path, first), *others = results.items()
    for path, ds in others:
        base = spelt_like(first, ds)
        change = ds.evosim.difference(base)
        if change.price.isnull().all():
            yield _note(f"{path} and {base_path} have no commodity and period in common.", False)
            continue
        columns = {"price": change.price, "output": total(ds.production) - total(base.production)}
        columns["consumer surplus"] = ds.evosim.consumer_surplus_change(base) / duration(ds)
        if "tax_revenue" in ds or "tax_revenue" in base:
            columns["tax revenue"] = taxes_paid(ds) / duration(ds) - taxes_paid(base) / duration(
                base
            )
        title = f"{path} less {base_path}, averaged over time"
        if "region" in ds.dims:
            after, before = (_market_rates(each) for each in (ds, base))
            by_region = (after - before).assign(consumer_surplus=columns.pop("consumer surplus"))
            rows = _mean(ds, by_region).to_dataframe(["region", "commodity"]).reset_index()
            yield _table(title, rows.sort_values("consumption", key=abs, ascending=False))
            title = ""
            del columns["price"]
        yield _table(title, _mean(ds, xr.Dataset(columns)).to_dataframe().reset_index())
        gain = xr.Dataset({"profit": ds.profit / duration(ds) - base.profit / duration(base)})
        firms = _mean(ds, gain.reindex(firm=change.firm)).to_dataframe().reset_index()
        yield _table("", firms.sort_values("profit", key=abs, ascending=False))
    for path, ds in results.items():
        if ds.sizes["time"]:
            yield from (_table(f"{path}: {title}", rows) for title, rows in _tables(ds))


def _market_rates(ds: xr.Dataset) -> xr.Dataset:
    markets = structure.markets(ds)
    return markets.assign(tariff_revenue=markets.tariff_revenue / duration(ds))


def _mean(ds: xr.Dataset, rates: xr.Dataset) -> xr.Dataset:
    return time_mean(ds, {str(name): values for name, values in rates.items()}, {})


def _tables(ds: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from structure.tables(ds)
    yield from stocks.tables(ds)


def _sizes(ds: xr.Dataset) -> str:
    nouns = {dim: dim for dim in ("run", "firm", "region", "link", "commodity")} | {
        "time": "period"
    }
    sizes = ", ".join(counted(ds.sizes[dim], noun) for dim, noun in nouns.items() if dim in ds.dims)
    return f'<p class="quiet">{sizes}</p>'


def _verdict(ds: xr.Dataset, prefix: str = "") -> Iterator[str]:
    if (status := ds.attrs.get("status", "complete")) != "complete":
        done = f"{ds.sizes['time']:,} of {counted(ds.attrs['planned_periods'], 'period')}"
        yield _note(f"{prefix}Status: {status}, with {done}. {ds.attrs['cause']}", False)
    if ds.sizes["time"]:
        checked, solved = ds.evosim.check(), int(ds.residual.count())
        passed, worst = int(checked.ok.sum()), float(checked.residual.max())
        flagged, trusted = (
            int((ds.nash_gap > 0).sum()),
            int(checked.get("trusted", np.zeros(1)).sum()),
        )
        yield _note(
            f"{prefix}{passed:,} of {counted(solved, 'period')} passed an independent check from "
            f"the stored inputs; the largest residual is {worst:.1e}."
            + f" In {flagged:,}, a firm would gain by a long move."
            * (flagged > 0)
            + f" For {trusted:,}, the rest of the plan is not stored, so its stored residual is "
            "trusted."
            * (trusted > 0)
            + " The leader's own choice was checked when it was solved." * ("leader" in ds),
            passed == solved,
        )


def _note(words: str, good: bool) -> str:
    return f'<p class="{"good" if good else "bad"}">{escape(words)}</p>'


def _table(title: str, frame: pd.DataFrame) -> str:
    def cell(tag: str, column: str, value: object) -> str:
        shown = (
            ("" if pd.isna(value) else f"{value:,.6g}") if isinstance(value, float) else str(value)
        )
        numeric = frame[column].dtype.kind in "if"
        return f'<{tag} class="{"number" if numeric else "text"}">{escape(shown)}</{tag}>'

    rows = [
        "".join(
            cell(
                "th",
                name,
                name.removeprefix("scenario.") if "." in name else name.replace("_", " "),
            )
            for name in frame
        )
    ]
    for record in frame.head(MOST_ROWS).to_dict("records"):
        rows.append("".join(cell("td", name, value) for name, value in record.items()))
    table = f'<div class="wide"><table><tr>{"</tr><tr>".join(rows)}</tr></table></div>'
    if len(frame) > MOST_ROWS:
        table += f'<p class="quiet">And {len(frame) - MOST_ROWS:,} more rows.</p>'
    return (f"<h2>{escape(title)}</h2>" if title else "<br>") + (
        table if len(frame) else "<p>None.</p>"
    )


def _figures(ds: xr.Dataset, *kinds: str) -> Iterator[str]:
    needs = {"caps": "shared_price", "flows": "flow"}
    held = stocks.results(ds)
    for kind in kinds:
        if needs.get(kind, "price") not in ds or (
            kind in stocks.KINDS and not stocks.of_kind(held, kind)
        ):
            continue
        picture = io.BytesIO()
        # The browser sets the text, in fonts that know more scripts than matplotlib's.
        with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            plots.draw(Figure(), ds, kind).savefig(
                picture, format="svg", dpi=150, metadata={"Date": None}
            )
        data = base64.b64encode(picture.getvalue()).decode()
        yield f'<img alt="Plot of {kind}" src="data:image/svg+xml;base64,{data}">'
