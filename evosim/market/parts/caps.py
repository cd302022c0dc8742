"""Limits that all firms share, at one price that each takes as given."""

import numpy as np

from evosim.market.assembly.draft import Draft, Results


def add(draft: Draft) -> Results:
    use, limit = draft.window.structure.shared_use, draft.window.structure.shared_limit
    in_force = draft.everywhere(np.isfinite(limit) & use.any(axis=(2, 3)))
    if "shared.*.banking" in draft.window.values:
        in_force = in_force & (draft.window.values["shared.*.banking"] == 0)
    rows = draft.limits("shared.*.limit", ("cap",), in_force, limit)
    draft.add(rows[..., None, None], draft.output[:, None], use)
    return lambda found: {
        "shared_price": found.price(rows),
        "shared_usage": (use * found.value(draft.output)[:, None]).sum(axis=(2, 3)),
    }
