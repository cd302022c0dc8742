"""Newton iterations with x ≥ 0, cold and warm."""

import numpy as np

import evosim
from benchmarks import report
from tests.generators.paper_markets import SHAPES, growing_market


def main() -> None:
    rows = []
    for shape in SHAPES:
        runs = (evosim.simulate(growing_market(*shape, floor=0, seed=seed)) for seed in range(50))
        counts = np.array([ds.iterations for ds in runs])
        cold = report.against(f"cold iterations at {shape}", counts[:, 0].mean(), most=14)
        warm = report.against(f"warm iterations at {shape}", counts[:, 1:].mean(), most=3.5)
        rows.append([shape, cold, warm, counts.max()])
    report.table("Mean iterations, 50 markets a shape", ["(n, m)", "cold", "warm", "most"], rows)
