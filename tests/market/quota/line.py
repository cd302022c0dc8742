"""The quota's line in the check, with formulas of its own."""

import math

from evosim.analysis.checking.errors import imbalance
from evosim.analysis.checking.line import Limit, Line
from evosim.analysis.measures import duration, given


def limits(ds):
    yield Limit(price=ds.quota_price, most=given(ds, "quota_limit", math.inf))


def fee(ds):
    return given(ds, "quota_fee", 0)


def fees_paid(ds):
    return duration(ds) * fee(ds) * ds.production


def errors(ds, basis):
    used = basis.opening("quota_used") + duration(ds) * ds.production
    yield imbalance(ds.quota_used, used, size=duration(ds) * basis.volume)


LINE = Line(
    inputs=("quota_limit", "quota_fee"),
    results=("quota_price", "quota_used"),
    limits=limits,
    charge=fee,
    payments=fees_paid,
    errors=errors,
)
