"""One self-contained HTML page for a run, a comparison of runs, or a sweep."""

import base64
import hashlib
import json
from collections.abc import Mapping
from html import escape
from importlib import resources

import xarray as xr
from plotly.offline import get_plotlyjs

from evosim.analysis import runs
from evosim.analysis.report import comparison, run, sweep
from evosim.version import __version__


def page(results: Mapping[str, xr.Dataset]) -> str:
    """`results` are by the path that they came from."""
    first = next(iter(results.values()))
    if len(results) > 1:
        title = comparison.title(results)
        board, parts = comparison.sections(results)
    else:
        title = first.attrs.get("title") or "Sweep"
        board, parts = (sweep.sections if runs.dims_of(first) else run.sections)(first)
    folder = resources.files(__package__)
    data = board.data()
    subtitle, *body = parts
    scripts = [get_plotlyjs(), (folder / "report.js").read_text("utf-8")] if data["cards"] else []
    stored = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">',
            f'<title>{escape(title)}</title><link rel="icon" href="data:,">',
            f"<style>{(folder / 'report.css').read_text('utf-8')}</style></head>",
            f"<body><header><h1>{escape(title)}</h1>{subtitle}</header>",
            board.controls() if scripts else "",
            *body,
            f'<p class="quiet">Made by evosim {__version__}.</p>',
            f'<script type="application/json" id="data">{stored}</script>',
            *(f"<script>{each}</script>" for each in scripts),
            "</body></html>\n",
        ]
    )


def _policy(scripts: list[str]) -> str:
    """The browser runs these scripts and no other, and fetches nothing."""
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()) for each in scripts)
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests) or "'none'"
    return (
        f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"
    )
