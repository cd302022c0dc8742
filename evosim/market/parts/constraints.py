"""Each firm's own limits on its outputs."""

import numpy as np

from evosim.market.assembly.draft import Draft, Results


def add(draft: Draft) -> Results:
    use, limit = draft.window.market.use, draft.window.market.limit
    in_force = draft.everywhere(np.isfinite(limit) & use.any(axis=3))
    rows = draft.limits("constraints.*.limit", ("firm", "constraint"), in_force, limit)
    draft.add(rows[..., None], draft.output[:, :, None], use)
    return lambda found: {"shadow_price": found.price(rows)}
