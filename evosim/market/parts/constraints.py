"""Each firm's own limits on its outputs."""

import numpy as np

from evosim.market.assembly.draft import Draft, Results


def add(draft: Draft) -> Results:
    use, limit = draft.window.market.use, draft.window.market.limit
    rows = draft.limits(
        "constraints", draft.everywhere(np.isfinite(limit) & use.any(axis=3)), limit
    )
    draft.add(rows[..., None], draft.output[:, :, None], use)
    return lambda found: {"shadow_price": found.price(rows)}
