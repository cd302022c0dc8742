"""The components whose effects the diagnoses allow for.

Any other may add supply, demand or a subsidy, or loosen a limit. So with one of those, a diagnosis
must not refuse a market for the lack of such things, nor skip a search for want of them.
"""

from collections.abc import Mapping

from evosim.market.support import unsupported
from evosim.vi.problem import Array

# Besides all that the fast solvers support.
KNOWN = frozenset(
    {"banking", "demand.substitutes", "foresight", "investment", "regions", "storage"}
)


def unknown_components(values: Mapping[str, Array]) -> list[str]:
    """The names of those that these values switch on."""
    return [name for name in unsupported(values) if name not in KNOWN]
