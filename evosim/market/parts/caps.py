"""Limits that all firms share, at one price that each takes as given."""

import numpy as np

from evosim.market.assembly.draft import Draft, Results


def add(draft: Draft) -> Results:
    use, limit = draft.industry.structure.shared_use, draft.industry.structure.shared_limit
    in_force = np.isfinite(limit) & use.any(axis=(1, 2))
    rows = draft.limits(in_force, limit, draft.last("shared_price"))
    draft.add(rows[:, None, None], draft.output, use)
    return lambda found: {"shared_price": found.price(rows)}
