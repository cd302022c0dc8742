"""Each firm's own limits on its outputs."""

import numpy as np

from evosim.market.assembly.draft import Draft, Results


def add(draft: Draft) -> Results:
    market = draft.industry.market
    in_force = np.isfinite(market.limit) & market.use.any(axis=-1)
    rows = draft.limits(in_force, market.limit, draft.last("shadow_price"))
    draft.add(rows[..., None], draft.output[:, None], market.use)
    return lambda found: {"shadow_price": found.price(rows)}
