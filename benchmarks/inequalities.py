"""`vi.solve` with its defaults on the standard problems, in other units and from other starts."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import report
from tests.generators.inequalities import COLLECTION, Case

UNITS = ((1e4, 1e-2), (1e-3, 1e5), (1e6, 1e6))  # of x, and of f
ACCURACY = 1e-8


def variants_solved(case: Case) -> Iterator[bool]:
    """Each answer is put back into the standard units, and judged there."""
    for quantity, money in UNITS:
        found = case.in_units(quantity, money).solve(throw=False)
        back = replace(found, x=found.x / quantity, multipliers=found.multipliers / money)
        yield found.converged and case.residual(back) <= ACCURACY
    random = np.random.default_rng(0)
    others = [replace(case, start=random.uniform(0, top, case.start.size)) for top in (0.1, 1, 5)]
    if case.start.size <= 150:
        others.append(replace(case, jacobian=None))
    for other in others:
        found = other.solve(throw=False)
        yield found.converged and case.residual(found) <= ACCURACY


def row(name: str, case: Case) -> list[object]:
    began = time.perf_counter()
    found = case.solve(throw=False)
    seconds = time.perf_counter() - began
    residual = case.residual(found) if found.converged else np.inf
    cells = [name, case.start.size, found.iterations, f"{seconds:.2f} s"]
    cells.append(report.against(name, residual, most=ACCURACY))
    if case.start.size > 1000:
        return [*cells, ""]
    solved = list(variants_solved(case))
    return [*cells, report.against(f"{name}, varied", sum(solved), least=len(solved))]


def main() -> None:
    COLLECTION["Transport"]().solve()  # compile first
    columns = ["Problem", "Variables", "Iterations", "Time", "Natural residual", "Variants solved"]
    rows = (row(name, build()) for name, build in COLLECTION.items())
    report.table("Standard inequalities", columns, rows)
