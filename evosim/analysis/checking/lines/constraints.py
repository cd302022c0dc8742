"""Each firm's own limits on its outputs."""

from evosim.analysis.checking.line import Limit, Line

LINE = Line(
    inputs=("constraint_use", "constraint_limit"),
    results=("shadow_price",),
    limits=lambda ds: [Limit(ds.shadow_price, ds.constraint_limit, ds.constraint_use)],
)
