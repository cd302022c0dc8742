"""What a shared cap and owners cost as the firms grow in number."""

from functools import partial

import numpy as np

import evosim
from benchmarks import report
from benchmarks.measure import seconds_for, timed
from tests.generators import structures
from tests.generators.paper_markets import growing_market

SIZES = (200, 2000, 20_000)


def main() -> None:
    evosim.simulate("emissions")  # compile first
    rows = []
    before = None
    for firms in SIZES:
        plain = growing_market(firms, 5, floor=0)
        seconds, ds = timed(partial(evosim.simulate, structures.capped_and_owned(plain)), 5)
        assert np.all(ds.shared_price > 0), "the cap must bind"
        alone = seconds_for(partial(evosim.simulate, plain), 5)
        growth = report.against(f"{firms} firms", seconds / before, most=14) if before else ""
        mean = f"{float(ds.iterations.mean()):.1f}"
        target = 5 if firms == 2000 else None
        ratio = report.against("owners and a cap", seconds / alone, most=target)
        rows.append([f"{firms:,}", f"{seconds:.3f} s", mean, growth, ratio])
        before = seconds
    columns = ["Firms", "Time", "Iterations", "Times a tenth of the firms", "Times the plain model"]
    report.table("A binding cap and owners of four firms: 5 commodities, 4 periods", columns, rows)
