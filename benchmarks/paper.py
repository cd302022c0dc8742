"""`python -m benchmarks.paper [FOLDER]` repeats the experiments in section 7 of the paper.

The paper's methods run here on the exact prox and the structured Newton step. The tests show that
these give the same points as OSQP and the dense matrices, so the iteration counts carry over.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import report
from evosim.vi.problem import Array
from tests.generators.paper_markets import SHAPES, growing_market
from tests.judges.paper_model import relative_error
from tests.vi.paper_methods import METHODS, PAPERS_RULE, solve

TABLE_4 = {  # mean, standard deviation and maximum: for the hybrid, then for the heuristic
    (5, 200): ("20.2 ± 9.6, 46", "20.4 ± 4.7, 39"),
    (25, 40): ("28.9 ± 10.3, 52", "28.2 ± 7.6, 50"),
    (200, 5): ("32.4 ± 13.8, 76", "27.9 ± 9.3, 75"),
}
FIRST_ORDER = ("forward_backward", "agraal", "douglas_rachford", "projection_proximal")


def five_firms() -> Iterator[list[object]]:
    yield ["published", 6, "2.7e-12"]
    for name, metric in (
        ("γ = ‖∇f‖₁", "norm"),
        ("γ = ‖∇f‖₁/√(nm)", "scalar"),
        ("diagonal", "diagonal"),
    ):
        result = solve("academic", 45, method="newton", metric=metric, **PAPERS_RULE)
        yield [name, result.iterations, f"{result.residual:.1e}"]


def _iterations(shape: tuple[int, int], method: str, problems: int) -> str:
    """Their mean, standard deviation and maximum, as a cell of Table 4."""
    markets = [growing_market(*shape, seed=seed) for seed in range(problems)]
    runs = [solve(market, 5, **METHODS[method]) for market in markets]
    counts = [run.iterations for run in runs if run.converged]
    cell = f"{np.mean(counts):.1f} ± {np.std(counts):.1f}, {max(counts)}"
    if len(counts) < problems:
        cell += f" ({problems - len(counts)} failed)"
    return cell


def table_4(problems: int = 50) -> Iterator[list[object]]:
    for shape in reversed(SHAPES):
        published_hybrid, published_heuristic = TABLE_4[shape]
        yield [
            shape,
            published_hybrid,
            _iterations(shape, "hybrid", problems),
            published_heuristic,
            _iterations(shape, "heuristic", problems),
            _iterations(shape, "our default", problems),
        ]


def residual_figure() -> Figure:
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, options), marker in zip(METHODS.items(), "ox.", strict=True):
        history = solve(growing_market(5, 200), 5, **options).history
        axes.semilogy(history, marker=marker, fillstyle="none", label=name)
    axes.set(xlabel="iteration", ylabel="residual ‖(Gu, u)‖", title="5 firms, 200 commodities")
    axes.legend()
    return figure


def _trace(seed: int, exact: Array, limit: float, **options: Any) -> Array:
    """Seconds and error at each iterate, until the time limit."""
    points: list[tuple[float, float]] = []

    def watch(x: Array) -> bool:
        points.append((time.perf_counter(), relative_error(x, exact)))
        return points[-1][0] - points[0][0] > limit

    solve(growing_market(200, 5, seed=seed), 5, watch, **options)
    return np.array(points) - [points[0][0], 0]


def time_figure() -> tuple[Figure, list[list[object]]]:
    """As in the paper, the first-order methods get five times what the Newton method took."""
    figure = Figure((11, 3.8), layout="constrained")
    rows = []
    for seed, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        exact = solve(growing_market(200, 5, seed=seed), 5, tolerance=1e-13).x
        traces = {"hybrid Newton": _trace(seed, exact, np.inf, **METHODS["hybrid"])}
        limit = 5 * traces["hybrid Newton"][-1, 0]
        for method in FIRST_ORDER:
            options = METHODS["hybrid"] | {"method": method, "max_iterations": 10**6}
            traces[method] = _trace(seed, exact, limit, **options)
        traces["our default"] = _trace(seed, exact, np.inf, **PAPERS_RULE)
        for name, trace in traces.items():
            axes.semilogy(1000 * trace[:, 0], np.maximum(trace[:, 1], 1e-14), label=name)
        axes.set(xlabel="milliseconds", title=f"200 firms, 5 commodities, seed {seed}")
        rows.append([seed, *(f"{traces[method][-1, 1]:.1g}" for method in FIRST_ORDER)])
    figure.axes[0].set_ylabel("relative error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure, rows


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    columns = ["Local Newton method", "Iterations", "Last residual"]
    report.table("Five firms, from x = 45", columns, five_firms())
    columns = ["(n, m)", "hybrid, published", "here", "heuristic, published", "here", "our default"]
    report.table("Table 4: iterations as mean ± deviation, maximum", columns, table_4())
    residual_figure().savefig(folder / "residuals.png", dpi=110)
    figure, errors = time_figure()
    figure.savefig(folder / "first-order.png", dpi=110)
    report.table("Relative error at the time limit", ["Seed", *FIRST_ORDER], errors)
    print(f"\nFigures: {folder / 'residuals.png'}, {folder / 'first-order.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/paper"))
