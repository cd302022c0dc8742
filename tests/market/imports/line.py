"""The imports' line in the check. It leaves out the budget, so a run with one is refused."""

from evosim.analysis.checking.errors import excess
from evosim.analysis.checking.line import Line
from evosim.analysis.measures import given


def errors(ds, basis):
    limit = given(ds, "imports_limit", 0)
    world_price = given(ds, "imports_price", 0)
    yield excess(ds.imported, limit, basis.volume)
    yield excess(basis.price, world_price, basis.price_size).where(ds.imported < limit)
    yield excess(world_price, basis.price, basis.price_size).where(ds.imported > 0)


LINE = Line(inputs=("imports_price", "imports_limit"), results=("imported",), errors=errors)
